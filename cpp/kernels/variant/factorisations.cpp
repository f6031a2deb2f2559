// The linear algebra of array tapes. As in JAX, a factorisation that fails gives NaN throughout.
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

template <unsigned Triangle>
void solve_in_place(const Eigen::MatrixXd& triangle, Eigen::MatrixXd& values) {
  if (values.cols() == 1) return triangle.triangularView<Triangle>().solveInPlace(values.col(0));
  triangle.triangularView<Triangle>().solveInPlace(values);
}

}  // namespace

void cholesky(Strided<const double> a, Strided<double> out) {
  Eigen::MatrixXd factor = copied(a);
  const bool is_definite = Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(factor).info() == Eigen::Success;
  factor.triangularView<Eigen::StrictlyUpper>().setZero();
  if (!is_definite || factor.diagonal().hasNaN()) factor.setConstant(elementary::kNaN);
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
