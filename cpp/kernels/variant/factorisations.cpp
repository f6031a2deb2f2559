// The linear algebra of array tapes. As in JAX, a factorisation that fails gives NaN throughout. The last
// rows of a padded matrix have only their diagonal, and are dealt with one by one.
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

Eigen::MatrixXd copied(Strided<const double> m) {
  Eigen::MatrixXd copy(m.rows, m.cols);
  for (int64_t j = 0; j < m.cols; ++j) {
    for (int64_t i = 0; i < m.rows; i += kLanes) {
      const double* from = m.data + i * m.row_stride + j * m.col_stride;
      store(&copy(i, j), gathered(from, m.row_stride, m.rows - i), m.rows - i);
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
  if (values.cols() == 1) return matrix.triangularView<Triangle>().solveInPlace(values.col(0));
  const int64_t side = coupled_side(matrix), rest = matrix.rows() - side;
  int64_t cols = values.cols();
  if (matrix.diagonal().cwiseInverse().allFinite())
    cols = used_extent({values.data(), side, cols, 1, values.rows()}).cols;
  values.bottomRows(rest).array().colwise() /= matrix.diagonal().tail(rest).eval().array();
  if (side > 0 && cols > 0)
    matrix.topLeftCorner(side, side)
        .triangularView<Triangle>()
        .solveInPlace(values.topLeftCorner(side, cols));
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
  (is_lower ? solve_in_place<Eigen::Lower> : solve_in_place<Eigen::Upper>)(copied(a), values);
  copy_back(values, out);
}

void eigenpairs(Strided<const double> a, Strided<double> vectors, Strided<double> values) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(copied(a));
  const double failure = solver.info() == Eigen::Success ? 0 : elementary::kNaN;
  copy_back(solver.eigenvectors().array() + failure, vectors);
  copy_back(solver.eigenvalues().array() + failure, values);
}

}  // namespace fastgam::FASTGAM_VARIANT
