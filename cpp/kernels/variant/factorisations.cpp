// The linear algebra of array tapes. As in JAX, a factorisation that fails gives NaN throughout. The last
// rows of a padded matrix have only their diagonal, and are dealt with one by one.
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

Eigen::MatrixXd copied(Strided<const double> m) {
  Eigen::MatrixXd copy(m.rows, m.cols);
  // If the matrix lies row by row, it is read a few rows at a time, so that each line of cache is read once.
  const int64_t height = m.row_stride > 1 ? 8 : m.rows;
  for (int64_t top = 0; top < m.rows; top += height) {
    for (int64_t j = 0; j < m.cols; ++j) {
      for (int64_t i = top; i < top + height && i < m.rows; i += kLanes) {
        const double* from = m.data + i * m.row_stride + j * m.col_stride;
        store(&copy(i, j), gathered(from, m.row_stride, m.rows - i), m.rows - i);
      }
    }
  }
  return copy;
}

void copy_back(const Eigen::MatrixXd& values, Strided<double> out) {
  for (int64_t j = 0; j < out.cols; ++j) {
    for (int64_t i = 0; i < out.rows; i += kLanes) {
      double* to = out.data + i * out.row_stride + j * out.col_stride;
      scatter(to, out.row_stride, load(&values(i, j), out.rows - i), out.rows - i);
    }
  }
}

// The side of the least corner outside which a square matrix is diagonal.
int64_t coupled_side(const Eigen::MatrixXd& m) {
  const int64_t n = m.rows();
  int64_t side = 0;
  for (int64_t j = n - 1; j >= 0; --j) {
    const auto column = [&](int64_t first, int64_t end) {
      return used_extent({m.data() + j * n + first, 1, end - first, n, 1}).cols;
    };
    if (j >= side && column(0, j) > 0) side = j + 1;
    const int64_t first = std::max(side, j + 1);
    if (const int64_t below = column(first, n)) side = first + below;
  }
  return side;
}

template <unsigned Triangle>
void solve_in_place(const Eigen::MatrixXd& matrix, Eigen::MatrixXd& values) {
  const int64_t side = coupled_side(matrix), rest = matrix.rows() - side;
  int64_t cols = values.cols();
  const bool is_regular = matrix.diagonal().cwiseInverse().allFinite();
  if (is_regular) cols = used_extent({values.data(), side, cols, 1, values.rows()}).cols;
  values.bottomRows(rest).array().colwise() /= matrix.diagonal().tail(rest).eval().array();
  // Zeros at the start of the substitution stay zeros, as two thirds of the work on an inverse are.
  constexpr int64_t kColumns = 48;
  for (int64_t j = 0; side > 0 && j < cols; j += kColumns) {
    auto some = values.block(0, j, side, std::min(kColumns, cols - j));
    int64_t skipped = 0;
    const auto next_row = [&] { return some.row(Triangle == Eigen::Lower ? skipped : side - 1 - skipped); };
    while (is_regular && skipped < side - 1 && (next_row().array() == 0).all()) ++skipped;
    const int64_t first = Triangle == Eigen::Lower ? skipped : 0, count = side - skipped;
    matrix.block(first, first, count, count)
        .triangularView<Triangle>()
        .solveInPlace(some.middleRows(first, count));
  }
}

// The same for one vector, which reads the matrix where it lies.
void substitute(bool is_lower, Strided<const double> a, Eigen::MatrixXd& x) {
  const int64_t n = a.rows;
  const bool by_rows = a.col_stride == 1;
  for (int64_t step = 0; step < n; ++step) {
    const int64_t i = is_lower ? step : n - 1 - step;
    const double* pivot = a.data + i * (a.row_stride + a.col_stride);
    // A row meets the entries that are known already, and a column those that are not.
    const int64_t first = is_lower == by_rows ? 0 : i + 1, end = is_lower == by_rows ? i : n;
    if (by_rows) {
      Vec known{};
      for (int64_t k = first; k < end; k += kLanes)
        known += load(pivot + k - i, end - k) * load(&x(k), end - k);
      x(i) = (x(i) - sum(known)) / *pivot;
      continue;
    }
    const double found = x(i) /= *pivot;
    for (int64_t k = first; k < end; k += kLanes) {
      const Vec column = gathered(pivot + (k - i) * a.row_stride, a.row_stride, end - k);
      store(&x(k), load(&x(k), end - k) - found * column, end - k);
    }
  }
}

}  // namespace

void cholesky(Strided<const double> a, Strided<double> out) {
  Eigen::MatrixXd factor = copied(a);
  factor.triangularView<Eigen::StrictlyUpper>().setZero();
  const int64_t side = coupled_side(factor);
  Eigen::Ref<Eigen::MatrixXd> corner = factor.topLeftCorner(side, side);
  const bool is_definite =
      side == 0 || Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(corner).info() == Eigen::Success;
  for (int64_t j = side; j < a.rows; ++j) factor(j, j) = __builtin_sqrt(factor(j, j));
  if (!is_definite || !(factor.diagonal().array() > 0).all()) factor.setConstant(elementary::kNaN);
  copy_back(factor, out);
}

void solve_triangular(bool is_lower, Strided<const double> a, Strided<const double> b, Strided<double> out) {
  Eigen::MatrixXd values = copied(b);
  if (b.cols == 1) {
    substitute(is_lower, a, values);
  } else {
    (is_lower ? solve_in_place<Eigen::Lower> : solve_in_place<Eigen::Upper>)(copied(a), values);
  }
  copy_back(values, out);
}

void eigenpairs(Strided<const double> a, Strided<double> vectors, Strided<double> values) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(copied(a));
  const double failure = solver.info() == Eigen::Success ? 0 : elementary::kNaN;
  copy_back(solver.eigenvectors().array() + failure, vectors);
  copy_back(solver.eigenvalues().array() + failure, values);
}

}  // namespace fastgam::FASTGAM_VARIANT
