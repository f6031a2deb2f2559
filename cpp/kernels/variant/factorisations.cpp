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

template <typename T>
Strided<T> corner_of(Strided<T> m, int64_t rows, int64_t cols) {
  return {m.data, rows, cols, m.row_stride, m.col_stride};
}

template <typename T>
T& entry(Strided<T> m, int64_t i, int64_t j) {
  return m.data[i * m.row_stride + j * m.col_stride];
}

void fill(Strided<double> out, double value) {
  for (int64_t j = 0; j < out.cols; ++j) {
    for (int64_t i = 0; i < out.rows; i += kLanes)
      scatter(&entry(out, i, j), out.row_stride, elementary::all(value), out.rows - i);
  }
}

// The side of the least corner outside which a lower triangle is diagonal.
int64_t coupled_side(Strided<const double> lower) {
  const int64_t n = lower.rows;
  if (lower.row_stride != 1) {
    int64_t side = n;
    while (side > 0 && elementary::are_zeros(&entry(lower, side - 1, 0), lower.col_stride, side - 1)) --side;
    return side;
  }
  int64_t side = 0;
  for (int64_t j = 0; j < n; ++j) {
    const int64_t first = std::max(side, j + 1);
    if (first == n || elementary::are_zeros(&entry(lower, first, j), 1, n - first)) continue;
    side = n;
    while (entry(lower, side - 1, j) == 0) --side;
  }
  return side;
}

template <unsigned Triangle>
void solve_columns(Strided<const double> a, Strided<const double> b, Strided<double> out) {
  const int64_t n = a.rows, side = coupled_side(Triangle == Eigen::Lower ? a : a.transposed());
  const Eigen::VectorXd inverse = copied({a.data, n, 1, a.row_stride + a.col_stride, 0}).cwiseInverse();
  for (int64_t j = 0; j < b.cols; ++j) {
    for (int64_t i = 0; i < n; i += kLanes) {
      const Vec solved = gathered(&entry(b, i, j), b.row_stride, n - i) * load(&inverse[i], n - i);
      scatter(&entry(out, i, j), out.row_stride, solved, n - i);
    }
  }
  // That is the solution but in the corner, and there too in the last columns if they are zeros.
  const bool is_regular = inverse.allFinite();
  int64_t cols = b.cols;
  while (is_regular && cols > 0 && elementary::are_zeros(&entry(out, 0, cols - 1), out.row_stride, side))
    --cols;
  if (side == 0 || cols == 0) return;
  const Eigen::MatrixXd matrix = copied(corner_of(a, side, side));
  Eigen::MatrixXd values = copied(corner_of(b, side, cols));
  // Zeros at the start of the substitution stay zeros, as two thirds of the work on an inverse are.
  constexpr int64_t kColumns = 48;
  for (int64_t j = 0; j < cols; j += kColumns) {
    auto some = values.middleCols(j, std::min(kColumns, cols - j));
    int64_t skipped = 0;
    const auto next_row = [&] { return some.row(Triangle == Eigen::Lower ? skipped : side - 1 - skipped); };
    while (is_regular && skipped < side - 1 && (next_row().array() == 0).all()) ++skipped;
    const int64_t first = Triangle == Eigen::Lower ? skipped : 0, count = side - skipped;
    matrix.block(first, first, count, count)
        .triangularView<Triangle>()
        .solveInPlace(some.middleRows(first, count));
  }
  copy_back(values, corner_of(out, side, cols));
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
  const int64_t side = coupled_side(a);
  Eigen::MatrixXd corner = copied(corner_of(a, side, side));
  corner.triangularView<Eigen::StrictlyUpper>().setZero();
  bool is_definite = side == 0 || Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(corner).info() == Eigen::Success;
  fill(out, 0);
  copy_back(corner, corner_of(out, side, side));
  for (int64_t j = 0; j < a.rows; ++j) {
    if (j >= side) entry(out, j, j) = __builtin_sqrt(entry(a, j, j));
    is_definite = is_definite && entry(out, j, j) > 0;
  }
  if (!is_definite) fill(out, elementary::kNaN);
}

void solve_triangular(bool is_lower, Strided<const double> a, Strided<const double> b, Strided<double> out) {
  if (b.cols > 1) return (is_lower ? solve_columns<Eigen::Lower> : solve_columns<Eigen::Upper>)(a, b, out);
  Eigen::MatrixXd values = copied(b);
  substitute(is_lower, a, values);
  copy_back(values, out);
}

void eigenpairs(Strided<const double> a, Strided<double> vectors, Strided<double> values) {
  // A row that has only its diagonal, as a spare parameter's has, is an eigenvector's already.
  const int64_t n = a.rows;
  Eigen::MatrixXd found = Eigen::MatrixXd::Identity(n, n);
  const Eigen::MatrixXd matrix = copied(a).selfadjointView<Eigen::Lower>();
  Eigen::VectorXd spectrum = matrix.diagonal();
  Eigen::VectorXi places(n);
  int64_t count = 0;
  for (int j = 0; j < n; ++j) {
    if ((matrix.col(j).array() != 0).count() > (spectrum[j] != 0)) places[count++] = j;
  }
  bool is_found = matrix.allFinite();
  if (is_found && count > 0) {
    const Eigen::VectorXi coupled = places.head(count);
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(Eigen::MatrixXd(matrix(coupled, coupled)));
    is_found = solver.info() == Eigen::Success;
    found(coupled, coupled) = solver.eigenvectors();
    spectrum(coupled) = solver.eigenvalues();
  }
  if (!is_found || !spectrum.allFinite()) {
    fill(vectors, elementary::kNaN);
    fill(values, elementary::kNaN);
    return;
  }
  for (int64_t j = 0; j < n; ++j) {
    const int64_t rank =
        (spectrum.array() < spectrum[j]).count() + (spectrum.head(j).array() == spectrum[j]).count();
    entry(values, rank, 0) = spectrum[j];
    for (int64_t i = 0; i < n; ++i) entry(vectors, i, rank) = found(i, j);
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
