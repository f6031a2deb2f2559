// X b and X'v. Both are bound by memory, so a block of rows serves the whole batch while it is in cache. A
// large batch is a product of matrices.
#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

int64_t block_rows(const ModelMatrix& X, int64_t batch) {
  return batch * X.predictors > 1 ? round_up(2048 / (X.p + 1) + 1, 8) : X.rows;
}

double cycles_per_row(const ModelMatrix& X, int64_t batch) {
  return X.bounds[X.predictors] * (0.5 + 0.2 * batch) + 4.0 * batch;
}

constexpr int64_t kLargeBatch = 4;

// Predictor k's part of `matvec`.
void matvec_by_tiles(const Workers& workers, const ModelMatrix& X, int64_t k, int64_t batch, const double* b,
                     double* out) {
  const ConstMatrix columns = predictor(X, k);
  const RowMatrix turned = as_eigen(ConstMatrix{b + X.bounds[k], batch, columns.cols, X.p}).transpose();
  const Panels right(ConstMatrix{turned.data(), columns.cols, batch, batch});
  const int64_t item_stride = X.predictors * X.n;
  const double cycles = (columns.cols / 2.0 + 12) * right.count();
  parallel_rows(workers, X.rows, cycles, [&](int64_t begin, int64_t end) {
    RowMatrix results(kTileRows, right.count() * kLanes);
    for (int64_t r = begin; r < end; r += kTileRows) {
      for (int64_t first = 0; first < right.count(); first += kTilePanels) {
        widest_tile(TileRows(columns, r), right, first, right.count(), columns.cols,
                    [&](int i, int64_t j, Vec v) { store(&results(i, j * kLanes), v); });
      }
      for (int64_t item = 0; item < batch; ++item) {
        double* to = out + item * item_stride + k * X.n + r;
        for (int64_t i = 0; i < kTileRows && i < end - r; i += kLanes)
          store(to + i, gathered(&results(i, item), results.cols(), kLanes), end - r - i);
      }
    }
  });
}

// sums (batch, columns) += v (batch, rows) times the rows.
void add_by_tiles(ConstMatrix v, ConstMatrix rows, MutableMatrix sums) {
  constexpr int64_t kDepth = 64;
  Panels right(kDepth, rows.cols);
  for (int64_t r = 0; r < rows.rows; r += kDepth) {
    const int64_t depth = std::min(kDepth, rows.rows - r);
    for (int64_t i = 0; i < depth; ++i) right.set_row(i, rows.data + (r + i) * rows.stride, rows.cols, 1.0);
    for (int64_t first = 0; first < right.count(); first += kTilePanels) {
      for (int64_t item = 0; item < v.rows; item += kTileRows) {
        const TileRows left({v.data + r, v.rows, depth, v.stride}, item);
        widest_tile(left, right, first, right.count(), depth, [&](int i, int64_t j, Vec total) {
          if (item + i >= v.rows) return;
          double* to = sums.data + (item + i) * sums.stride + j * kLanes;
          store(to, load(to, sums.cols - j * kLanes) + total, sums.cols - j * kLanes);
        });
      }
    }
  }
}

}  // namespace

void matvec(const Workers& workers, const ModelMatrix& X, int64_t batch, const double* b, double* out) {
  const int64_t K = X.predictors, block = block_rows(X, batch);
  for (int64_t i = 0; i < batch * K; ++i) VectorMap(out + i * X.n + X.rows, X.n - X.rows).setZero();
  if (batch >= kLargeBatch) {
    for (int64_t k = 0; k < K; ++k) matvec_by_tiles(workers, X, k, batch, b, out);
    return;
  }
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
  // Each chunk has sums of its own, which together take at most 32 MB. Wide rows make a chunk worth a task
  // sooner.
  const Chunks chunks(X.rows, X.p > 512 ? 128 : 512, std::min<int64_t>(128, (1 << 22) / (batch * X.p + 1)));
  Eigen::MatrixXd partial = Eigen::MatrixXd::Zero(batch * X.p, chunks.count);
  parallel_for(workers, chunks.count, cycles_per_row(X, batch) * X.rows, [&](int64_t chunk) {
    if (batch >= kLargeBatch) {
      for (int64_t k = 0; k < K; ++k) {
        const ConstMatrix rows = row_range(predictor(X, k), chunks.begin(chunk), chunks.end(chunk));
        add_by_tiles({v + k * X.n + chunks.begin(chunk), batch, rows.rows, K * X.n}, rows,
                     {partial.col(chunk).data() + X.bounds[k], batch, rows.cols, X.p});
      }
      return;
    }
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
