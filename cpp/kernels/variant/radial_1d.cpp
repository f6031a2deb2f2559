// Thin-plate set-up in one dimension, in time linear in the number of knots.
//
// For an odd power q, |x - t|^q is (x - t)^q to the right of t and its negative to the left. The binomial
// theorem then turns any sum over knots t_j into q + 1 running sums of v_j t_j^r.
#include <Eigen/Eigenvalues>
#include <cmath>

#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

double binomial(int64_t n, int64_t r) {
  double value = 1;
  for (int64_t i = 1; i <= r; ++i) value = value * (n - r + i) / i;
  return value;
}

// Multiplication by the matrix |x_i - x_j|^q.
class DistanceMatrix {
 public:
  DistanceMatrix(const Eigen::VectorXd& x, int64_t q) : powers_(x.size(), q + 1), running_(x.size(), q + 1) {
    powers_.col(0).setOnes();
    for (int64_t r = 1; r <= q; ++r) powers_.col(r) = powers_.col(r - 1) * (x.array() - x.mean());
  }

  void apply(const Eigen::Ref<const Eigen::VectorXd>& v, Eigen::VectorXd& out) {
    const int64_t m = v.size(), q = powers_.cols() - 1;
    for (int64_t r = 0; r < q; r += 2) {  // two sums at a time hide the latency of an addition
      double even = 0, odd = 0;
      for (int64_t i = 0; i < m; ++i) {
        running_(i, r) = even += v[i] * powers_(i, r);
        running_(i, r + 1) = odd += v[i] * powers_(i, r + 1);
      }
    }
    out.setZero(m);
    for (int64_t r = 0; r <= q; ++r) {
      out.array() +=
          (r % 2 ? -1 : 1) * binomial(q, r) * powers_.col(q - r) * (2 * running_.col(r) - running_(m - 1, r));
    }
  }

 private:
  Eigen::ArrayXXd powers_, running_;
};

// A fixed vector with no symmetry, so that it has a part along every eigenvector.
Eigen::VectorXd start_vector(int64_t m, uint64_t state) {
  Eigen::VectorXd v(m);
  for (double& value : v) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    value = double(state >> 40) / (1 << 24) - 0.5;
  }
  return v;
}

// Gram-Schmidt, repeated once, which is enough to keep the Lanczos vectors orthogonal to rounding.
void orthogonalise(const Eigen::Ref<const Eigen::MatrixXd>& basis, Eigen::VectorXd& v) {
  for (int pass = 0; pass < 2; ++pass) {
    const double before = v.squaredNorm();
    const Eigen::VectorXd overlap = basis.transpose() * v;
    v.noalias() -= basis * overlap;
    if (v.squaredNorm() > 0.5 * before) break;
  }
}

}  // namespace

// Lanczos with full reorthogonalisation. The eigenvalues are simple and fall off as a power of their
// index, so it ends in fewer than twice as many steps as there are eigenpairs to find.
bool radial_eigenpairs(const double* x, int64_t power, double* values, MutableMatrix vectors) {
  const int64_t m = vectors.cols, k = vectors.rows;
  DistanceMatrix matrix(ConstVectorMap(x, m), power);
  Eigen::MatrixXd basis(m, std::min(m, k + k / 2 + 6));
  Eigen::VectorXd diagonal(m), coupling(m), next = start_vector(m, 1);
  for (int64_t steps = 1; steps <= m; ++steps) {
    const int64_t j = steps - 1;
    basis.col(j) = next.normalized();
    matrix.apply(basis.col(j), next);
    diagonal[j] = basis.col(j).dot(next);
    next -= diagonal[j] * basis.col(j);
    if (j > 0) next -= coupling[j - 1] * basis.col(j - 1);
    orthogonalise(basis.leftCols(steps), next);
    coupling[j] = next.norm();
    if (coupling[j] == 0) orthogonalise(basis.leftCols(steps), next = start_vector(m, steps + 1));
    if (steps < basis.cols()) continue;

    Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> ritz;
    const double unit = diagonal.head(steps).cwiseAbs().maxCoeff() + coupling[0];  // its test is not relative
    ritz.computeFromTridiagonal(diagonal.head(steps) / unit, coupling.head(j) / unit);
    if (ritz.info() != Eigen::Success) return false;
    const Eigen::VectorXd theta = unit * ritz.eigenvalues();
    Eigen::MatrixXd chosen(k, steps);
    bool converged = true;
    for (int64_t i = 0, low = 0, high = j; i < k; ++i) {
      const int64_t index = std::abs(theta[low]) > std::abs(theta[high]) ? low++ : high--;
      values[i] = theta[index];
      chosen.row(i) = ritz.eigenvectors().col(index);
      converged &= std::abs(coupling[j] * chosen(i, j)) <= 1e-11 * std::abs(values[i]) + 1e-17 * unit;
    }
    if (converged || steps == m) {
      as_eigen(vectors).noalias() = chosen * basis.transpose();
      return true;
    }
    basis.conservativeResize(m, std::min(m, steps + k / 4 + 3));
  }
  return false;
}

void radial_table(const double* knots, int64_t power, ConstMatrix weights, ConstMatrix polynomials,
                  double* table) {
  const int64_t m = weights.rows, k = weights.cols, order = power + 1;
  // On each piece the function is one polynomial, whose coefficients change as each knot is passed.
  Vec coefficients[kMaxPower + 1], taylor[kMaxPower + 1];
  double choose[kMaxPower + 1];
  for (int64_t d = 0; d < order; ++d) choose[d] = binomial(power, d);
  for (int64_t c = 0; c < k; c += kLanes) {
    const auto add_knot = [&](int64_t j, double factor) {
      const Vec weight = load(weights.data + j * weights.stride + c, k - c);
      for (int64_t d = power; d >= 0; --d, factor *= -knots[j])
        coefficients[d] += factor * choose[d] * weight;
    };
    for (int64_t d = 0; d < order; ++d) {
      coefficients[d] =
          d < polynomials.rows ? load(polynomials.data + d * polynomials.stride + c, k - c) : Vec{};
    }
    for (int64_t j = 0; j < m; ++j) add_knot(j, -1);
    for (int64_t piece = 0; piece <= m; ++piece) {
      if (piece > 0) add_knot(piece - 1, 2);
      const double origin = knots[std::max<int64_t>(piece - 1, 0)];
      taylor[power] = coefficients[power];
      for (int64_t d = power - 1; d >= 0; --d) {  // Horner's rule, on polynomials in x - origin
        taylor[d] = coefficients[d];
        for (int64_t e = d; e < power; ++e) taylor[e] += origin * taylor[e + 1];
      }
      for (int64_t d = 0; d < order; ++d) store(table + (piece * order + d) * k + c, taylor[d], k - c);
    }
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
