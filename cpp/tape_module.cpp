// The Python side of the tapes, and of cpp/rows.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "rows/handles.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace fastgam {
namespace {

template <typename T, int Dimensions>
using Given = nb::ndarray<const T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;
using Column = Given<double, 1>;
using In = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
using Out = nb::ndarray<double, nb::c_contig, nb::device::cpu>;

template <typename Array>
auto operand(const Array& array) {
  using Value = std::remove_const_t<typename Array::Scalar>;
  return Operand<Value>{array.data(), {array.shape_ptr(), array.shape_ptr() + array.ndim()}};
}

std::vector<const double*> columns_of(const std::vector<Column>& columns, int64_t rows) {
  std::vector<const double*> starts;
  for (const Column& column : columns) {
    require(int64_t(column.size()) >= rows, "a column must have a value for each row");
    starts.push_back(column.data());
  }
  return starts;
}

void run_tape(const CheckedRowTape& tape, const std::vector<Column>& columns, Column parameters, int64_t rows,
              Out stores, Out totals) {
  require(stores.ndim() == 2 && 0 <= rows && rows <= int64_t(stores.shape(1)),
          "each store must have room for the rows");
  tape.require_suits(columns.size(), parameters.size(), stores.shape(0), totals.size());
  std::vector<double*> out;
  for (int64_t j = 0; j < tape.stores; ++j) out.push_back(stores.data() + j * stores.shape(1));
  const std::vector<const double*> in = columns_of(columns, rows);
  kernels().run_row_tape(fresh_threads(), tape.view(),
                         {rows, in.data(), parameters.data(), out.data(), totals.data()});
}

// A model matrix, with the arrays that it reads. Its description is a copy, which nothing can change once
// checked.
struct HeldMatrix {
  std::vector<nb::ndarray<nb::ro>> arrays;
  std::shared_ptr<std::vector<int64_t>> description;
  RowMatrix matrix;
};

template <typename... Arrays>
std::vector<nb::ndarray<nb::ro>> held(const Arrays&... arrays) {
  return {nb::ndarray<nb::ro>(arrays)...};
}

template <typename Array>
auto copied(const Array& array) {
  return std::make_shared<std::vector<int64_t>>(array.data(), array.data() + array.size());
}

HeldMatrix dense(In values, Given<int64_t, 1> extent) {
  const auto own = copied(extent);
  const ModelMatrix X = model_matrix(values.data(), operand(values).shape, own->data(), own->size());
  return {held(values), own, RowMatrix(X)};
}

HeldMatrix discrete(In tables, Given<uint16_t, 2> indices, In columns, Given<int64_t, 2> layout,
                    Given<double, 2> transform, int64_t predictors) {
  const auto own = copied(layout);
  const int64_t rows = transform.shape(0), cols = transform.shape(1);
  const DiscreteMatrix R =
      discrete_matrix(kMatrixMaps[0], operand(tables), operand(indices), operand(columns),
                      {own->data(), operand(layout).shape}, rows, predictors, 0);
  return {held(tables, indices, columns, transform), own, RowMatrix(R, {transform.data(), rows, cols, cols})};
}

// The handle is declared last, so that it ends any call before the arrays are let go.
struct Rows {
  HeldMatrix matrix;
  std::vector<Column> response;
  RowsHandle handle;

  Rows(const HeldMatrix& X, const std::vector<Column>& columns, const Tapes& tapes, int64_t thetas,
       int64_t slots, bool is_coupled)
      : matrix(X),
        response(columns),
        handle((is_coupled ? coupled_rows : separable_rows)(
            {X.matrix, columns_of(columns, X.matrix.rows), tapes, thetas, slots})) {}
};

void call(const Rows& rows, const std::string& method, bool expected, const std::vector<In>& given,
          const std::vector<Out>& wanted) {
  std::vector<Operand<double>> operands, results;
  for (const In& array : given) operands.push_back(operand(array));
  for (const Out& array : wanted) results.push_back(operand(array));
  call_rows(fresh_threads(), rows.handle.number(), method, expected, operands, results);
}

}  // namespace

void bind_tapes(nb::module_& m) {
  const nb::call_guard<nb::gil_scoped_release> unlocked;
  m.def("tape_operations", [] {
    std::vector<std::string> names;
    for (const OperationInfo& operation : kOperations) names.emplace_back(operation.name);
    return names;
  });
  const auto check = [](CheckedRowTape* tape, Given<int32_t, 2> code, int64_t uniform, Column constants) {
    new (tape) CheckedRowTape({code.data(), code.size()}, uniform, {constants.data(), constants.size()});
  };
  nb::class_<CheckedRowTape>(m, "RowTape")
      .def("__init__", check, "code"_a, "uniform"_a, "constants"_a)
      .def("run", run_tape, "columns"_a, "parameters"_a, "rows"_a, "stores"_a.noconvert(),
           "totals"_a.noconvert(), unlocked)
      .def_ro("stores", &CheckedRowTape::stores)
      .def_ro("totals", &CheckedRowTape::totals)
      .def_ro("registers", &CheckedRowTape::registers)
      .def_prop_ro("length", [](const CheckedRowTape& tape) { return tape.view().length; });
  nb::class_<HeldMatrix>(m, "HeldMatrix")
      .def_static("dense", dense, "values"_a, "extent"_a)
      .def_static("discrete", discrete, "tables"_a, "indices"_a, "dense"_a, "layout"_a, "transform"_a,
                  "predictors"_a);
  nb::class_<Rows>(m, "TapedRows")
      .def(nb::init<const HeldMatrix&, const std::vector<Column>&, const Tapes&, int64_t, int64_t, bool>(),
           "matrix"_a, "response"_a, "tapes"_a, "thetas"_a, "slots"_a, "is_coupled"_a)
      .def("call", call, "method"_a, "expected"_a, "operands"_a, "results"_a.noconvert(), unlocked)
      .def_prop_ro("handle", [](const Rows& rows) { return rows.handle.number(); });
}

}  // namespace fastgam
