// The Python side of cpp/sparse.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "sparse/cholesky.h"
#include "sparse/operations.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace fastgam {
namespace {

using In = nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>;
using Out = nb::ndarray<double, nb::c_contig, nb::device::cpu>;
using Indices = nb::ndarray<const int32_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

template <typename Given>
Array untyped(const Given& array) {
  const auto type = array.dtype() == nb::dtype<double>()    ? Array::Type::kFloat64
                    : array.dtype() == nb::dtype<int32_t>() ? Array::Type::kInt32
                    : array.dtype() == nb::dtype<int64_t>() ? Array::Type::kInt64
                                                            : Array::Type::kOther;
  return {const_cast<void*>(static_cast<const void*>(array.data())),
          type,
          {array.shape_ptr(), array.shape_ptr() + array.ndim()}};
}

}  // namespace

void bind_sparse(nb::module_& m) {
  const nb::call_guard<nb::gil_scoped_release> unlocked;
  for (const SparseOperation& operation : kSparseOperations) {
    const auto run = [&operation](const std::vector<In>& given, int64_t p, Out out) {
      require(given.size() == operation.operands, "the number of operands is wrong");
      std::vector<Array> operands;
      for (const In& array : given) operands.push_back(untyped(array));
      operation.run(fresh_threads(), operands, p, untyped(out));
    };
    m.def(operation.name, run, "operands"_a, "columns"_a, "out"_a.noconvert(), unlocked);
  }
  const auto create = [](int64_t size, Indices rows, Indices columns, double most_entries) {
    return SparseCholesky::create(size, {rows.data(), rows.size()}, {columns.data(), columns.size()},
                                  most_entries);
  };
  nb::class_<SparseCholesky>(m, "SparseCholesky")
      .def_static("create", create, "size"_a, "rows"_a, "columns"_a, "most_entries"_a, unlocked)
      .def_static("alive", &SparseCholesky::alive)
      .def_prop_ro("handle", &SparseCholesky::handle)
      .def_prop_ro("factor_size", &SparseCholesky::factor_size);
  m.def("sparse_backend", backend_name);
}

}  // namespace fastgam
