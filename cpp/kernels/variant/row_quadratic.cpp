// diag(X A X'), the transpose of the Gram map.
#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

constexpr int64_t kQuadraticRows = 64;

// out = diag(left A right'). If A is upper triangular, each tile stops at its last column.
void quadratic_block(ConstMatrix left, const Panels& A, bool triangular, ConstMatrix right, double* out,
                     Prefetcher ahead) {
  Vec totals[kQuadraticRows] = {};
  for (int64_t first = 0; first < A.count(); first += kTilePanels) {
    const int64_t depth = triangular ? std::min(left.cols, (first + kTilePanels) * kLanes) : left.cols;
    for (int64_t r = 0; r < left.rows; r += kTileRows) {
      const TileRows opening(left, r), closing(right, r);
      const auto factor = [&](int i, int64_t k) {
        if (i == 0) ahead.next();
        return opening(i, k);
      };
      widest_tile(factor, A, first, A.count(), depth, [&](int i, int64_t j, Vec v) {
        totals[r + i] += v * load(closing.row[i] + j * kLanes, right.cols - j * kLanes);
      });
    }
  }
  for (int64_t r = 0; r < left.rows; ++r) out[r] = sum(totals[r]);
}

// The form between predictors j and k, under the symmetric part of A (p, p), into out (n).
void quadratic_pair(const Workers& workers, const ModelMatrix& X, const double* A, int64_t j, int64_t k,
                    double* out) {
  const ConstMatrix left = predictor(X, j), right = predictor(X, k);
  const Eigen::Map<const RowMatrix> whole(A, X.p, X.p);
  RowMatrix form = whole.block(X.bounds[j], X.bounds[k], left.cols, right.cols) +
                   whole.block(X.bounds[k], X.bounds[j], right.cols, left.cols).transpose();
  if (j == k) {
    form.triangularView<Eigen::StrictlyLower>().setZero();
    form.diagonal() *= 0.5;
  } else {
    form *= 0.5;
  }
  const Panels packed(ConstMatrix{form.data(), form.rows(), form.cols(), form.cols()});
  const double cycles = left.cols * (1 + right.cols / (3.0 * kLanes));
  parallel_rows(workers, X.rows, cycles, [&](int64_t begin, int64_t end) {
    for (int64_t r = begin; r < end; r += kQuadraticRows) {
      const int64_t stop = std::min(r + kQuadraticRows, end);
      quadratic_block(row_range(left, r, stop), packed, j == k, row_range(right, r, stop), out + r,
                      Prefetcher(left, stop, kQuadraticRows));
    }
  });
  VectorMap(out + X.rows, X.n - X.rows).setZero();
}

}  // namespace

void row_quadratic(const Workers& workers, const ModelMatrix& X, int64_t batch, const double* A,
                   double* out) {
  const int64_t K = X.predictors;
  for (int64_t item = 0; item < batch; ++item) {
    const auto pair = [&](int64_t j, int64_t k) { return out + ((item * K + j) * K + k) * X.n; };
    for (int64_t j = 0; j < K; ++j) {
      for (int64_t k = 0; k <= j; ++k) {
        quadratic_pair(workers, X, A + item * X.p * X.p, j, k, pair(j, k));
        if (k < j) VectorMap(pair(k, j), X.n) = VectorMap(pair(j, k), X.n);
      }
    }
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
