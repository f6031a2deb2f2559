#include <Eigen/SparseCholesky>

#include "sparse/backend.h"

namespace fastgam {
namespace {

using Matrix = Eigen::SparseMatrix<double>;

Matrix ones(const Pattern& pattern) {
  Matrix matrix(pattern.size(), pattern.size());
  matrix.resizeNonZeros(pattern.entries());
  std::copy(pattern.starts.begin(), pattern.starts.end(), matrix.outerIndexPtr());
  std::copy(pattern.rows.begin(), pattern.rows.end(), matrix.innerIndexPtr());
  matrix.coeffs().setOnes();
  return matrix;
}

class Simplicial final : public Backend,
                         Eigen::SimplicialLLT<Matrix, Eigen::Lower, Eigen::NaturalOrdering<int>> {
 public:
  explicit Simplicial(const Pattern& pattern) : matrix_(ones(pattern)) { analyzePattern(matrix_); }

  double factor_entries() const override { return m_matrix.nonZeros(); }

  bool factor(std::span<const double> values) override {
    std::copy(values.begin(), values.end(), matrix_.valuePtr());
    factorize(matrix_);
    return info() == Eigen::Success;
  }

  Column column(int64_t j) const override {
    const int start = m_matrix.outerIndexPtr()[j];
    return {m_matrix.innerIndexPtr() + start, m_matrix.valuePtr() + start,
            m_matrix.outerIndexPtr()[j + 1] - start};
  }

 private:
  Matrix matrix_;
};

}  // namespace

std::vector<int32_t> sparse_order(const Pattern& pattern) {
  Eigen::PermutationMatrix<Eigen::Dynamic> order;
  Eigen::AMDOrdering<int>()(ones(pattern), order);
  return {order.indices().begin(), order.indices().end()};
}

std::unique_ptr<Backend> make_backend(const Pattern& pattern) {
  return std::make_unique<Simplicial>(pattern);
}

std::string backend_name() { return "Eigen's simplicial Cholesky"; }

}  // namespace fastgam
