// X'WX. The lower triangle is cut into blocks, the rows into chunks, and each pairing is one task.
// Weights may be negative, so they multiply one side and no square root is taken.
#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

constexpr int64_t kBandColumns = 336;  // a packed band of this width stays in the second-level cache
constexpr int64_t kPartialDoubles = int64_t(1) << 22;

// A run of columns within one predictor, and its place among the padded columns of the partial sums.
struct Band {
  int64_t predictor, first, cols, padded_first;
};

class Bands {
 public:
  explicit Bands(const ModelMatrix& X) : bands_(4, X.predictors + X.p / kBandColumns) {
    for (int64_t k = 0; k < X.predictors; ++k) {
      const int64_t end = X.bounds[k + 1], cols = end - X.bounds[k];
      if (cols == 0) continue;
      const int64_t width = round_up(ceil_div(cols, ceil_div(cols, kBandColumns)), 24);
      for (int64_t first = X.bounds[k]; first < end; first += width) {
        bands_.col(count++) << k, first, std::min(width, end - first), padded;
        padded += round_up(std::min(width, end - first), 8);
      }
    }
  }

  Band operator[](int64_t i) const { return {bands_(0, i), bands_(1, i), bands_(2, i), bands_(3, i)}; }

  int64_t count = 0, padded = 0;

 private:
  Eigen::Matrix<int64_t, 4, Eigen::Dynamic> bands_;
};

// sums += left' right over `depth` packed rows; only the tiles that touch the lower triangle if `lower`.
void accumulate(const Panels& left, int64_t left_cols, const Panels& right, int64_t depth, bool lower,
                MutableMatrix sums, Prefetcher ahead) {
  for (int64_t c = 0; c < left_cols; c += kTileRows) {
    const double* columns = left.panel(c / kLanes);
    const int64_t stride = left.stride();
    const auto factor = [=, &ahead](int i, int64_t k) {
      if (i == 0) ahead.next();
      return columns[i / kLanes * stride + k * kLanes + i % kLanes];
    };
    const int64_t last = lower ? std::min(right.count(), (c + kTileRows) / kLanes) : right.count();
    for (int64_t first = 0; first < last; first += kTilePanels) {
      widest_tile(factor, right, first, last, depth, [&](int i, int64_t j, Vec v) {
        double* to = sums.data + (c + i) * sums.stride + j * kLanes;
        store(to, load(to) + v);
      });
    }
  }
}

// sums = left' diag(w + mirror) right / 2.
void block_product(ConstMatrix left, ConstMatrix right, const double* w, const double* mirror,
                   MutableMatrix sums) {
  const bool diagonal = left.data == right.data;
  const int64_t depth = std::min(left.rows, left.cols + right.cols <= 128 ? int64_t(64) : int64_t(192));
  Panels packed_left(depth, round_up(left.cols, kTileRows)), packed_right(depth, right.cols);
  as_eigen(sums).setZero();
  for (int64_t r = 0; r < left.rows;) {
    int64_t packed = 0;
    for (; r < left.rows && packed < depth; ++r) {
      const double weight = 0.5 * (w[r] + mirror[r]);
      if (weight == 0) continue;  // the tangents of padded parameters cost nothing
      packed_left.set_row(packed, left.data + r * left.stride, left.cols, 1.0);
      packed_right.set_row(packed++, right.data + r * right.stride, right.cols, weight);
    }
    if (packed == 0) break;
    accumulate(packed_left, left.cols, packed_right, packed, diagonal, sums, Prefetcher(left, r, depth));
  }
}

}  // namespace

void gram(const Workers& workers, const ModelMatrix& X, int64_t batch, const double* w, double* out) {
  const Bands bands(X);
  const int64_t K = X.predictors, side = bands.padded, blocks = bands.count * (bands.count + 1) / 2;
  const Chunks chunks(X.rows, 512, std::min<int64_t>(64, kPartialDoubles / (batch * side * side + 1)));
  Eigen::VectorXd partial(batch * chunks.count * side * side);
  const auto sums = [&](int64_t item, int64_t chunk, Band a, Band b) {
    double* square = partial.data() + (item * chunks.count + chunk) * side * side;
    return MutableMatrix{square + a.padded_first * side + b.padded_first, round_up(a.cols, 8),
                         round_up(b.cols, 8), side};
  };
  const auto block = [&](int64_t index) {
    int64_t row = 0;
    while (index > row) index -= ++row;
    return std::pair{bands[row], bands[index]};
  };

  const double cycles = double(batch) * X.rows * side * (1 + side / (4.0 * kLanes));
  parallel_for(workers, batch * chunks.count * blocks, cycles, [&](int64_t task) {
    const int64_t item = task / blocks / chunks.count, chunk = task / blocks % chunks.count;
    const int64_t begin = chunks.begin(chunk), rows = chunks.end(chunk) - begin;
    const auto [a, b] = block(task % blocks);
    const double* weights = w + item * K * K * X.n + begin;
    block_product({X.data + begin * X.p + a.first, rows, a.cols, X.p},
                  {X.data + begin * X.p + b.first, rows, b.cols, X.p},
                  weights + (a.predictor * K + b.predictor) * X.n,
                  weights + (b.predictor * K + a.predictor) * X.n, sums(item, chunk, a, b));
  });

  VectorMap(out, batch * X.p * X.p).setZero();
  parallel_for(workers, batch * blocks, double(batch) * side * side * (chunks.count + 2), [&](int64_t task) {
    const auto [a, b] = block(task % blocks);
    Eigen::Map<RowMatrix> whole(out + task / blocks * X.p * X.p, X.p, X.p);
    auto total = whole.block(a.first, b.first, a.cols, b.cols);
    for (int64_t chunk = 0; chunk < chunks.count; ++chunk) {
      total += as_eigen(sums(task / blocks, chunk, a, b)).topLeftCorner(a.cols, b.cols);
    }
    for (int64_t i = a.first; i < a.first + a.cols; ++i) {
      for (int64_t j = b.first; j < std::min(i, b.first + b.cols); ++j) whole(j, i) = whole(i, j);
    }
  });
}

}  // namespace fastgam::FASTGAM_VARIANT
