// The shape checks that the XLA handlers and the direct bindings share. Each throws
// std::invalid_argument, which both turn into an error for the caller.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernels/kernels.h"

namespace fastgam {

using Shape = std::vector<int64_t>;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// What one of the four maps takes or gives, for each item of its batch.
enum class Space { kCoefficients, kRows, kCoefficientPairs, kRowPairs };

template <typename Matrix>
Shape shape_of(Space space, const Matrix& X) {
  switch (space) {
    case Space::kCoefficients:
      return {X.p};
    case Space::kRows:
      return {X.predictors, X.n};
    case Space::kCoefficientPairs:
      return {X.p, X.p};
    default:
      return {X.predictors, X.predictors, X.n};
  }
}

struct MapSignature {
  const char* name;
  MatrixMap Kernels::* kernel;
  DiscreteMap Kernels::* discrete_kernel;
  MaskedMap Kernels::* masked_kernel;
  Space from, to;

  bool takes_pairs() const { return from == Space::kRowPairs || to == Space::kRowPairs; }
};

inline constexpr MapSignature kMatrixMaps[] = {
    {"matvec", &Kernels::matvec, &Kernels::discrete_matvec, &Kernels::masked_matvec, Space::kCoefficients,
     Space::kRows},
    {"rmatvec", &Kernels::rmatvec, &Kernels::discrete_rmatvec, &Kernels::masked_rmatvec, Space::kRows,
     Space::kCoefficients},
    {"gram", &Kernels::gram, &Kernels::discrete_gram, &Kernels::masked_gram, Space::kRowPairs,
     Space::kCoefficientPairs},
    {"row_quadratic", &Kernels::row_quadratic, &Kernels::discrete_row_quadratic,
     &Kernels::masked_row_quadratic, Space::kCoefficientPairs, Space::kRowPairs},
};

// `extent` is the number of rows in use, followed by the K + 1 column bounds of the predictors.
inline ModelMatrix model_matrix(const double* data, const Shape& shape, const int64_t* extent, int64_t size) {
  require(shape.size() == 2, "the model matrix must have two dimensions");
  require(size >= 3, "the extent must hold a row count and at least two column bounds");
  require(0 <= extent[0] && extent[0] <= shape[0], "the extent's row count is outside the model matrix");
  require(extent[1] == 0 && std::is_sorted(extent + 1, extent + size) && extent[size - 1] <= shape[1],
          "the extent's column bounds must rise from 0 and stay within the model matrix");
  return {data, shape[0], shape[1], extent[0], size - 2, extent + 1};
}

struct Batch {
  int64_t count;
  Shape result;
};

// An operand's leading dimensions are its batch, and the result has them too.
template <typename Matrix>
Batch batch_of(const MapSignature& map, const Matrix& X, const Shape& operand) {
  const Shape from = shape_of(map.from, X), to = shape_of(map.to, X);
  require(operand.size() >= from.size() && std::equal(from.rbegin(), from.rend(), operand.rbegin()),
          "the operand's shape does not match the model matrix");
  Batch batch{1, Shape(operand.begin(), operand.end() - from.size())};
  for (const int64_t size : batch.result) batch.count *= size;
  batch.result.insert(batch.result.end(), to.begin(), to.end());
  return batch;
}

inline Shape bspline_shape(const Shape& x, const Shape& knots, int64_t degree) {
  require(x.size() == 1 && knots.size() == 1, "the points and the knots must be vectors");
  require(degree >= 0 && degree < knots[0] / 2, "B-splines need at least 2 (degree + 1) knots");
  return {x[0], knots[0] - degree - 1};
}

inline Shape piecewise_shape(const Shape& x, const Shape& breaks, const Shape& table) {
  require(x.size() == 1 && breaks.size() == 1 && breaks[0] > 0,
          "the points and the breaks must be vectors, with at least one break");
  require(table.size() == 3 && table[0] == breaks[0] + 1, "the table must be (breaks + 1, order, functions)");
  return {x[0], table[2]};
}

inline Shape thin_plate_shape(const Shape& x, const Shape& knots, const Shape* weights, int64_t power) {
  require(x.size() == 2 && knots.size() == 2 && x[1] == knots[1] && x[1] > 0 && knots[0] > 0,
          "the points and the knots must be matrices with the same columns, with at least one knot");
  require(!weights || (weights->size() == 2 && (*weights)[0] == knots[0]),
          "the weights must be a matrix with a row for each knot");
  require(0 < power && power <= kMaxPower, "the power must be between 1 and 99");
  return {x[0], weights ? (*weights)[1] : knots[0]};
}

inline Shape running_sum_shape(const Shape& values, const Shape& starts) {
  require(values.size() == 2 && starts == Shape{values[0]},
          "the values must be a matrix, with a start flag for each row");
  return values;
}

inline Shape tweedie_series_shape(const Shape& log_count, const Shape& shape, int64_t order) {
  require(log_count.size() == 1 && shape == log_count, "the operands must be vectors of one length");
  require(0 <= order && order <= kHighestSeriesOrder, "the order must be between 0 and 4");
  return {series_size(order), shape[0]};
}

}  // namespace fastgam
