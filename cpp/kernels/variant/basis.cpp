// Evaluates spline bases at points.
#include <limits>
#include <vector>

#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

constexpr int kSearches = 8;

// For each of `count` points, how many of the sorted breaks (m >= 1) are at or below it. The searches
// are free of branches and run side by side, which hides the latency of each one's loads.
void locate(const double* x, int64_t count, const double* breaks, int64_t m, int64_t (&found)[kSearches]) {
  double point[kSearches];
  for (int i = 0; i < kSearches; ++i) point[i] = x[std::min<int64_t>(i, count - 1)], found[i] = 0;
  for (int64_t length = m; length > 1; length -= length / 2) {
#pragma GCC unroll 8
    for (int i = 0; i < kSearches; ++i)
      found[i] += (breaks[found[i] + length / 2] <= point[i]) * (length / 2);
  }
  for (int i = 0; i < kSearches; ++i) found[i] += breaks[found[i]] <= point[i];
}

// Calls row(r, count of breaks at or below x[r]) for each r from begin to end.
template <typename Row>
void for_located(const double* x, int64_t begin, int64_t end, const double* breaks, int64_t m,
                 const Row& row) {
  for (int64_t r = begin; r < end; r += kSearches) {
    int64_t found[kSearches];
    const int64_t count = std::min<int64_t>(kSearches, end - r);
    locate(x + r, count, breaks, m, found);
    for (int64_t i = 0; i < count; ++i) row(r + i, found[i]);
  }
}

// De Boor's recurrence for the degree + 1 B-splines that are not zero between t[0] and t[1], which hold
// `inside`. The last step is linear in x, and stretching it by the degree continues along the tangent.
void de_boor(const double* t, int64_t degree, double inside, double x, double* values) {
  values[0] = 1;
  for (int64_t d = 1; d <= degree; ++d) {
    const double at = d == degree ? inside + degree * (x - inside) : inside;
    double carried = 0;
    for (int64_t j = 0; j < d; ++j) {
      const double low = t[j + 1 - d], high = t[j + 1];
      const double share = high > low ? values[j] / (high - low) : 0.0;
      values[j] = carried + (high - at) * share;
      carried = (at - low) * share;
    }
    values[d] = carried;
  }
}

// values (m) = the radial function of the distances from `point` (d) to the columns of `knots` (d, m).
void radial_row(const double* point, const RowMatrix& knots, Radial radial, Eigen::ArrayXd& squared,
                Eigen::ArrayXd& values) {
  squared = (knots.row(0).array() - point[0]).square();
  for (int64_t d = 1; d < knots.rows(); ++d)
    squared += (knots.row(d).transpose().array() - point[d]).square();
  if (radial.logarithm) {
    values = 0.5 * squared.max(std::numeric_limits<double>::min()).log();
    if (radial.power % 2) values *= squared.sqrt();
  } else if (radial.power % 2) {
    values = squared.sqrt();
  } else {
    values.setOnes();
  }
  for (int64_t i = 0; i < radial.power / 2; ++i) values *= squared;
}

void radial_rows(ConstMatrix x, const RowMatrix& knots, Radial radial, MutableMatrix out) {
  Eigen::ArrayXd squared(out.cols), values(out.cols);
  for (int64_t r = 0; r < x.rows; ++r) {
    radial_row(x.data + r * x.stride, knots, radial, squared, values);
    VectorMap(out.data + r * out.stride, out.cols) = values;
  }
}

struct SomeKnots {
  RowMatrix by_dimension;
  Panels weights;
};

}  // namespace

void bspline(const Workers& workers, const double* x, const double* knots, int64_t degree,
             MutableMatrix out) {
  const int64_t k = out.cols;
  parallel_rows(workers, out.rows, 30.0 + 8 * degree * degree + k, [&](int64_t begin, int64_t end) {
    as_eigen(row_range(out, begin, end)).setZero();
    for_located(x, begin, end, knots + degree, k - degree, [&](int64_t r, int64_t below) {
      const int64_t first = std::max<int64_t>(below - 1, 0);
      const double inside = std::min(std::max(x[r], knots[degree]), knots[k]);
      de_boor(knots + degree + first, degree, inside, x[r], out.data + r * out.stride + first);
    });
  });
}

void piecewise(const Workers& workers, const double* x, const double* breaks, int64_t m, const double* table,
               int64_t order, MutableMatrix out) {
  const int64_t k = out.cols;
  parallel_rows(workers, out.rows, 40.0 + k * order / 2.0, [&](int64_t begin, int64_t end) {
    for_located(x, begin, end, breaks, m, [&](int64_t r, int64_t piece) {
      const double offset = x[r] - breaks[std::max<int64_t>(piece - 1, 0)];
      const double* coefficients = table + piece * order * k;
      for (int64_t c = 0; c < k; c += kLanes) {
        Vec value{};
        for (int64_t d = order - 1; d >= 0; --d)
          value = value * offset + load(coefficients + d * k + c, k - c);
        store(out.data + r * out.stride + c, value, k - c);
      }
    });
  });
}

void thin_plate(const Workers& workers, ConstMatrix x, ConstMatrix knots, Radial radial, ConstMatrix weights,
                MutableMatrix out) {
  if (!weights.data) {
    const RowMatrix by_dimension = as_eigen(knots).transpose();
    return parallel_rows(workers, x.rows, 6.0 * knots.rows, [&](int64_t begin, int64_t end) {
      radial_rows(row_range(x, begin, end), by_dimension, radial, row_range(out, begin, end));
    });
  }
  // A block of rows meets the knots a few at a time, so that both sides of the product stay in cache.
  constexpr int64_t kBlockRows = 64, kKnots = 256;
  std::vector<SomeKnots> parts;
  for (int64_t first = 0; first < knots.rows; first += kKnots) {
    const int64_t last = std::min(first + kKnots, knots.rows);
    parts.push_back(
        {as_eigen(row_range(knots, first, last)).transpose(), Panels(row_range(weights, first, last))});
  }
  const double cycles = double(x.rows) * knots.rows * (6 + weights.cols / (2.0 * kLanes));
  parallel_for(workers, ceil_div(x.rows, kBlockRows), cycles, [&](int64_t task) {
    const int64_t begin = task * kBlockRows, end = std::min(begin + kBlockRows, x.rows), rows = end - begin;
    RowMatrix values(rows, kKnots), product(rows, out.cols), total = RowMatrix::Zero(rows, out.cols);
    for (const SomeKnots& part : parts) {
      const int64_t count = part.by_dimension.cols();
      radial_rows(row_range(x, begin, end), part.by_dimension, radial, {values.data(), rows, count, kKnots});
      multiply({values.data(), rows, count, kKnots}, part.weights,
               {product.data(), rows, out.cols, out.cols});
      total += product;
    }
    as_eigen(row_range(out, begin, end)) = total;
  });
}

}  // namespace fastgam::FASTGAM_VARIANT
