// X b and X'v. Both are bound by memory, so a block of rows serves the whole batch while it is in cache.
#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

int64_t block_rows(const ModelMatrix& X, int64_t batch) {
  return batch * X.predictors > 1 ? round_up(2048 / (X.p + 1) + 1, 8) : X.rows;
}

double cycles_per_row(const ModelMatrix& X, int64_t batch) {
  return X.bounds[X.predictors] * (0.5 + 0.2 * batch) + 4.0 * batch;
}

}  // namespace

void matvec(const Workers& workers, const ModelMatrix& X, int64_t batch, const double* b, double* out) {
  const int64_t K = X.predictors, block = block_rows(X, batch);
  for (int64_t i = 0; i < batch * K; ++i) VectorMap(out + i * X.n + X.rows, X.n - X.rows).setZero();
  parallel_rows(workers, X.rows, cycles_per_row(X, batch), [&](int64_t begin, int64_t end) {
    for (int64_t r = begin; r < end; r += block) {
      for (int64_t k = 0; k < K; ++k) {
        const auto rows = as_eigen(row_range(predictor(X, k), r, std::min(r + block, end)));
        for (int64_t i = 0; i < batch; ++i) {
          VectorMap(out + (i * K + k) * X.n + r, rows.rows()).noalias() =
              rows * ConstVectorMap(b + i * X.p + X.bounds[k], rows.cols());
        }
      }
    }
  });
}

void rmatvec(const Workers& workers, const ModelMatrix& X, int64_t batch, const double* v, double* out) {
  const int64_t K = X.predictors, block = block_rows(X, batch);
  const Chunks chunks(X.rows, 512, 128);
  Eigen::MatrixXd partial = Eigen::MatrixXd::Zero(batch * X.p, chunks.count);
  parallel_for(workers, chunks.count, cycles_per_row(X, batch) * X.rows, [&](int64_t chunk) {
    for (int64_t r = chunks.begin(chunk); r < chunks.end(chunk); r += block) {
      for (int64_t k = 0; k < K; ++k) {
        const auto rows = as_eigen(row_range(predictor(X, k), r, std::min(r + block, chunks.end(chunk))));
        for (int64_t i = 0; i < batch; ++i) {
          partial.col(chunk).segment(i * X.p + X.bounds[k], rows.cols()).noalias() +=
              rows.transpose() * ConstVectorMap(v + (i * K + k) * X.n + r, rows.rows());
        }
      }
    }
  });
  VectorMap total(out, batch * X.p);
  total.setZero();
  for (int64_t chunk = 0; chunk < chunks.count; ++chunk) total += partial.col(chunk);
}

}  // namespace fastgam::FASTGAM_VARIANT
