// The Python module: XLA's handlers, and the same kernels on NumPy arrays for use outside a JIT graph.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <atomic>

#include "ffi/handlers.h"
#include "kernels/binning.h"
#include "kernels/discrete_shapes.h"
#include "kernels/parsing.h"
#include "kernels/row_masks.h"
#include "kernels/subsample.h"
#include "kernels/weighted_tail.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace fastgam {
namespace {

// Callers allocate the results, so that NumPy's allocator and its huge pages serve them.
using In = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
using Out = nb::ndarray<double, nb::c_contig, nb::device::cpu>;
using StridedOut = nb::ndarray<double, nb::ndim<2>, nb::device::cpu>;
template <typename T, int Dimensions = 1>
using Integers = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;

template <typename Array>
Shape shape(const Array& array) {
  return {array.shape_ptr(), array.shape_ptr() + array.ndim()};
}

ConstMatrix matrix(const In& array) {
  require(array.ndim() == 2, "a matrix must have two dimensions");
  const Shape size = shape(array);
  return {array.data(), size[0], size[1], size[1]};
}

ConstMatrix matrix(const std::optional<In>& array) { return array ? matrix(*array) : ConstMatrix{}; }

MutableMatrix result(const StridedOut& out, const Shape& expected) {
  require(shape(out) == expected, "the result has the wrong shape");
  require(out.size() == 0 || expected[1] == 1 || out.stride(1) == 1, "the result's rows must be contiguous");
  return {out.data(), expected[0], expected[1], out.stride(0)};
}

struct Product {
  std::vector<ConstMatrix> margins;
  int64_t rows, cols = 1;

  explicit Product(const std::vector<In>& arrays) {
    require(!arrays.empty(), "there must be at least one margin");
    rows = matrix(arrays[0]).rows;
    for (const In& array : arrays) {
      margins.push_back(matrix(array));
      require(margins.back().rows == rows, "the margins must have the same rows");
      require(!__builtin_mul_overflow(cols, margins.back().cols, &cols), "the margins have too many columns");
    }
  }
};

void bspline(In x, In knots, int64_t degree, StridedOut out) {
  kernels().bspline(fresh_threads(), x.data(), knots.data(), degree,
                    result(out, bspline_shape(shape(x), shape(knots), degree)));
}

void piecewise(In x, In breaks, In table, StridedOut out) {
  const MutableMatrix to = result(out, piecewise_shape(shape(x), shape(breaks), shape(table)));
  kernels().piecewise(fresh_threads(), x.data(), breaks.data(), breaks.size(), table.data(), table.shape(1),
                      to);
}

void thin_plate(In x, In knots, std::optional<In> weights, int64_t power, bool logarithm, StridedOut out) {
  const Shape weights_shape = weights ? shape(*weights) : Shape{};
  const MutableMatrix to =
      result(out, thin_plate_shape(shape(x), shape(knots), weights ? &weights_shape : nullptr, power));
  if (out.size() == 0) return;
  kernels().thin_plate(fresh_threads(), matrix(x), matrix(knots), {power, logarithm}, matrix(weights), to);
}

void running_sum(In values, In starts, bool reverse, StridedOut out) {
  const MutableMatrix to = result(out, running_sum_shape(shape(values), shape(starts)));
  kernels().running_sum(matrix(values), starts.data(), reverse, to);
}

void tweedie_series(In log_count, In gamma_shape, int64_t order, StridedOut out) {
  kernels().tweedie_series(fresh_threads(), order, log_count.data(), gamma_shape.data(),
                           result(out, tweedie_series_shape(shape(log_count), shape(gamma_shape), order)));
}

double tail(In weights, In counts, double threshold) {
  require(weights.ndim() == 1 && weights.size() > 0 && shape(counts) == shape(weights),
          "there must be a vector of weights, and a count for each");
  return weighted_tail({weights.data(), weights.size()}, {counts.data(), counts.size()}, threshold);
}

void project(const std::vector<In>& margins, std::optional<In> scale, std::optional<In> transform,
             StridedOut out) {
  const Product product(margins);
  const ConstMatrix right = matrix(transform);
  require(!scale || shape(*scale) == Shape{product.rows}, "the scale must have one value for each row");
  require(!transform || right.rows == product.cols, "the transform must have a row for each column");
  const MutableMatrix to = result(out, {product.rows, transform ? right.cols : product.cols});
  if (out.size() == 0) return;
  require(product.cols > 0, "the margins must have columns");
  kernels().project(fresh_threads(), product.margins.data(), margins.size(), scale ? scale->data() : nullptr,
                    right, to);
}

double summarise(const std::vector<In>& margins, Out column_sums) {
  const Product product(margins);
  require(shape(column_sums) == Shape{product.cols} && product.cols > 0, "the result has the wrong shape");
  return kernels().summarise(fresh_threads(), product.margins.data(), margins.size(), column_sums.data());
}

void require_odd_power(int64_t power) {
  require(0 < power && power <= kMaxPower && power % 2, "the power must be odd, and between 1 and 99");
}

bool radial_eigenpairs(In x, int64_t power, Out values, StridedOut vectors) {
  require_odd_power(power);
  require(x.ndim() == 1 && values.ndim() == 1 && 0 < values.size() && values.size() <= x.size(),
          "there must be between one eigenpair and as many as there are points");
  return kernels().radial_eigenpairs(x.data(), power, values.data(),
                                     result(vectors, {shape(values)[0], shape(x)[0]}));
}

void radial_table(In knots, int64_t power, In weights, In polynomials, Out table) {
  require_odd_power(power);
  const ConstMatrix w = matrix(weights), added = matrix(polynomials);
  require(shape(knots) == Shape{w.rows} && w.rows > 0, "the weights must have a row for each knot");
  require(added.cols == w.cols && added.rows <= power + 1, "the polynomials have the wrong shape");
  require(shape(table) == Shape{w.rows + 1, power + 1, w.cols}, "the result has the wrong shape");
  kernels().radial_table(knots.data(), power, w, added, table.data());
}

void draw_subsample(uint32_t seed, int64_t n, Integers<int64_t> out) {
  require(int64_t(out.size()) <= n, "the sample is larger than the population");
  subsample(seed, n, out.size(), out.data());
}

void bin(In x, In edges, Integers<uint16_t> index, Out totals) {
  const int64_t m = edges.size();
  require(edges.ndim() == 1 && 0 < m && m <= UINT16_MAX && std::is_sorted(edges.data(), edges.data() + m),
          "there must be from 1 to 65,535 edges, in order");
  require(shape(x) == shape(index) && shape(totals) == Shape{2, m + 1}, "the result has the wrong shape");
  assign_bins(fresh_threads(), x.data(), x.size(), edges.data(), m, index.data(), totals.data(),
              totals.data() + m + 1);
}

bool parse_lines(const std::vector<std::string>& lines, Out out) {
  require(out.ndim() == 2 && out.shape(0) == lines.size(), "the result must have a row for each line");
  std::atomic<bool> is_whole = true;
  parallel_for(fresh_threads(), lines.size(), 50.0 * out.size(), [&](int64_t r) {
    if (!parse_numbers(lines[r], {out.data() + r * out.shape(1), out.shape(1)})) is_whole = false;
  });
  return is_whole;
}

void bind_kernels(nb::module_& m) {
  const auto out = "out"_a.noconvert();
  const nb::call_guard<nb::gil_scoped_release> unlocked;
  for (const MapSignature& map : kMatrixMaps) {
    const auto apply = [&map](In values, Integers<const int64_t> extent, In operand, Out out) {
      const ModelMatrix X = model_matrix(values.data(), shape(values), extent.data(), extent.size());
      const Batch batch = batch_of(map, X, shape(operand));
      require(shape(out) == batch.result, "the result has the wrong shape");
      if (batch.count == 0) return;
      // Finding the zeros takes a pass over the matrix, which only the maps of pairs repay.
      const auto masks = map.takes_pairs() ? RowMasks::if_worthwhile(fresh_threads(), X) : nullptr;
      apply_dense(map, fresh_threads(), X, masks.get(), batch.count, operand.data(), out.data());
    };
    m.def(map.name, apply, "values"_a, "extent"_a, "operand"_a, out, unlocked);
    const auto apply_discrete = [&map](In tables, Integers<const uint16_t, 2> indices, In dense,
                                       Integers<const int64_t, 2> layout, In operand, int64_t columns,
                                       int64_t predictors, int64_t lag, Out out) {
      const DiscreteMatrix X = discrete_matrix(map, {tables.data(), shape(tables)},
                                               {indices.data(), shape(indices)}, {dense.data(), shape(dense)},
                                               {layout.data(), shape(layout)}, columns, predictors, lag);
      const Batch batch = batch_of(map, X, shape(operand));
      require(shape(out) == batch.result, "the result has the wrong shape");
      (kernels().*map.discrete_kernel)(fresh_threads(), X, batch.count, operand.data(), out.data());
    };
    m.def((std::string("discrete_") + map.name).c_str(), apply_discrete, "tables"_a, "indices"_a, "dense"_a,
          "layout"_a, "operand"_a, "columns"_a, "predictors"_a, "lag"_a, out, unlocked);
  }
  m.def("bspline", bspline, "x"_a, "knots"_a, "degree"_a, out, unlocked);
  m.def("piecewise", piecewise, "x"_a, "breaks"_a, "table"_a, out, unlocked);
  m.def("thin_plate", thin_plate, "x"_a, "knots"_a, "weights"_a.none(), "power"_a, "logarithm"_a, out,
        unlocked);
  m.def("running_sum", running_sum, "values"_a, "starts"_a, "reverse"_a, out, unlocked);
  m.def("tweedie_series", tweedie_series, "log_count"_a, "shape"_a, "order"_a, out, unlocked);
  m.def("weighted_tail", tail, "weights"_a, "counts"_a, "threshold"_a);
  m.def("project", project, "margins"_a, "scale"_a.none(), "transform"_a.none(), out, unlocked);
  m.def("summarise", summarise, "margins"_a, out, unlocked);
  m.def("radial_eigenpairs", radial_eigenpairs, "x"_a, "power"_a, "values"_a.noconvert(), out, unlocked);
  m.def("radial_table", radial_table, "knots"_a, "power"_a, "weights"_a, "polynomials"_a, out, unlocked);
  m.def("assign_bins", bin, "x"_a, "edges"_a, "index"_a.noconvert(), out, unlocked);
  m.def("parse_lines", parse_lines, "lines"_a, out, unlocked);
  m.def("subsample", draw_subsample, "seed"_a, "n"_a, out, unlocked);
}

void bind_settings(nb::module_& m) {
  m.def("ffi_handlers", [] {
    nb::dict handlers;
    for (const auto& [name, handler] : ffi_handlers()) handlers[name.c_str()] = nb::capsule(handler);
    return handlers;
  });
  m.def("instruction_sets", [] {
    std::vector<std::string> names;
    for (const Kernels* build : available_kernels()) names.emplace_back(build->instruction_set);
    return names;
  });
  m.def("instruction_set", [] { return kernels().instruction_set; });
  m.def(
      "set_instruction_set",
      [](const std::string& name) {
        for (const Kernels* build : available_kernels()) {
          if (name == build->instruction_set) return select_kernels(*build);
        }
        throw std::invalid_argument("this processor has no instruction set '" + name + "'");
      },
      "name"_a);
  m.def("thread_limit", thread_limit);
  m.def("set_thread_limit", set_thread_limit, "threads"_a);
  m.def("build_description", [] { return FASTGAM_BUILD_DESCRIPTION; });
}

}  // namespace

void bind_sparse(nb::module_&);
void bind_tapes(nb::module_&);

}  // namespace fastgam

NB_MODULE(_native, m) {
  // Tapes are cached for the life of the process, and JAX keeps the modules that hold them alive at exit.
  nb::set_leak_warnings(false);
  fastgam::bind_kernels(m);
  fastgam::bind_sparse(m);
  fastgam::bind_tapes(m);
  fastgam::bind_settings(m);
}
