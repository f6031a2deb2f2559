// The register tile behind every matrix product here, in the compiler's portable vector types.
#pragma once

#include <type_traits>

#include "kernels/variant/variant.h"

#ifdef __AVX512F__
#include <immintrin.h>
#endif

namespace fastgam::FASTGAM_VARIANT {

#if defined(__AVX512F__)
constexpr int kLanes = 8, kTileRows = 8;
#elif defined(__AVX2__)
constexpr int kLanes = 4, kTileRows = 4;
#else
constexpr int kLanes = 2, kTileRows = 4;
#endif
// A tile is kTileRows by up to kTilePanels vectors, which is three quarters of the registers.
constexpr int kTilePanels = 3;

using Vec = double __attribute__((vector_size(8 * kLanes)));

inline Vec load(const double* from) {
  Vec v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

inline void store(double* to, Vec v) { std::memcpy(to, &v, sizeof v); }

// Reads `count` doubles at most, and no memory past them; the other lanes are zero.
inline Vec load(const double* from, int64_t count) {
  if (count >= kLanes) return load(from);
#ifdef __AVX512F__
  return _mm512_maskz_loadu_pd(__mmask8((1 << std::max<int64_t>(count, 0)) - 1), from);
#else
  Vec v{};
  for (int lane = 0; lane < kLanes; ++lane) v[lane] = lane < count ? from[lane] : 0.0;
  return v;
#endif
}

inline void store(double* to, Vec v, int64_t count) {
  if (count >= kLanes) return store(to, v);
#ifdef __AVX512F__
  _mm512_mask_storeu_pd(to, __mmask8((1 << count) - 1), v);
#else
  for (int lane = 0; lane < count; ++lane) to[lane] = v[lane];
#endif
}

// As `load` and `store`, for doubles that lie `stride` apart.
inline Vec gathered(const double* from, int64_t stride, int64_t count) {
  if (stride == 1) return load(from, count);
  Vec v{};
  if (count >= kLanes) {
    if (stride == 0) return *from - v;
#pragma GCC unroll 8
    for (int lane = 0; lane < kLanes; ++lane) v[lane] = from[lane * stride];
    return v;
  }
  for (int lane = 0; lane < count; ++lane) v[lane] = from[lane * stride];
  return v;
}

inline void scatter(double* to, int64_t stride, Vec v, int64_t count) {
  if (stride == 1) return store(to, v, count);
  for (int lane = 0; lane < std::min<int64_t>(count, kLanes); ++lane) to[lane * stride] = v[lane];
}

inline double sum(Vec v) {
#ifdef __AVX512F__
  return _mm512_reduce_add_pd(v);
#else
  double total = 0;
  for (int lane = 0; lane < kLanes; lane += 2) total += v[lane] + v[lane + 1];
  return total;
#endif
}

// out = scale * (row r of the margins' row-wise Kronecker product), built in place from the last.
inline void product_row(const ConstMatrix* margins, int64_t count, int64_t r, double scale, double* out) {
  const auto scaled_copy = [](const double* from, int64_t size, double factor, double* to) {
    for (int64_t c = 0; c < size; c += kLanes) store(to + c, factor * load(from + c, size - c), size - c);
  };
  const ConstMatrix& last = margins[count - 1];
  const double* filled = last.data + r * last.stride;
  int64_t size = last.cols;
  if (count == 1) return scaled_copy(filled, size, scale, out);
  for (int64_t j = count - 2; j >= 0; --j) {
    const double* row = margins[j].data + r * margins[j].stride;
    for (int64_t c = margins[j].cols - 1; c >= 0; --c)
      scaled_copy(filled, size, scale * row[c], out + c * size);
    filled = out, size *= margins[j].cols, scale = 1;
  }
}

// A (depth, cols) matrix stored as panels one vector wide, so that a tile reads it contiguously.
class Panels {
 public:
  Panels(int64_t depth, int64_t cols)
      // The odd stride keeps the panels out of one another's cache sets.
      : count_(ceil_div(cols, kLanes)), stride_((depth | 1) * kLanes), values_(count_ * stride_) {}

  explicit Panels(ConstMatrix m) : Panels(m.rows, m.cols) {
    for (int64_t k = 0; k < m.rows; ++k) set_row(k, m.data + k * m.stride, m.cols, 1.0);
  }

  void set_row(int64_t k, const double* row, int64_t cols, double weight) {
    double* to = values_.data() + k * kLanes;
    for (int64_t c = 0; c < cols; c += kLanes, to += stride_) store(to, weight * load(row + c, cols - c));
  }

  int64_t count() const { return count_; }
  int64_t stride() const { return stride_; }
  const double* panel(int64_t index) const { return values_.data() + index * stride_; }
  double* panel(int64_t index) { return values_.data() + index * stride_; }

 private:
  int64_t count_, stride_;
  Eigen::VectorXd values_;
};

// For each row i of the tile and each of its panels j from `first`, calls emit(i, j, v) with
// v = sum over k < depth of left(i, k) * (row k of panel j).
template <int Width, typename Left, typename Emit>
[[gnu::always_inline]] inline void tile(const Left& left, const Panels& right, int64_t first, int64_t depth,
                                        const Emit& emit) {
  Vec total[kTileRows][Width] = {};
  const double* panel = right.panel(first);
  const int64_t stride = right.stride();
#pragma GCC unroll 2
  for (int64_t k = 0; k < depth; ++k) {
    Vec row[Width];
#pragma GCC unroll 3
    for (int j = 0; j < Width; ++j) row[j] = load(panel + j * stride + k * kLanes);
#pragma GCC unroll 8
    for (int i = 0; i < kTileRows; ++i) {
      const double factor = left(i, k);
#pragma GCC unroll 3
      for (int j = 0; j < Width; ++j) total[i][j] += factor * row[j];
    }
  }
#pragma GCC unroll 8
  for (int i = 0; i < kTileRows; ++i) {
#pragma GCC unroll 3
    for (int j = 0; j < Width; ++j) emit(i, first + j, total[i][j]);
  }
}

// One tile over the panels from `first`, as wide as those before `last` allow.
template <typename Left, typename Emit>
[[gnu::always_inline]] inline void widest_tile(const Left& left, const Panels& right, int64_t first,
                                               int64_t last, int64_t depth, const Emit& emit) {
  if (last - first >= kTilePanels) {
    tile<kTilePanels>(left, right, first, depth, emit);
  } else if (last - first == 2) {
    tile<2>(left, right, first, depth, emit);
  } else {
    tile<1>(left, right, first, depth, emit);
  }
}

// Asks for up to `count` rows of a matrix, a cache line at each step of a tile, so that the next rows load
// while the present ones are multiplied.
class Prefetcher {
 public:
  Prefetcher(ConstMatrix m, int64_t first, int64_t count) : line_(m.data), end_(m.data) {
    // A band of a much wider matrix has gaps that are not worth loading, and its tiles dwarf the wait.
    if (first >= m.rows || m.stride > 2 * m.cols) return;
    line_ = m.data + first * m.stride;
    end_ = m.data + (std::min(first + count, m.rows) - 1) * m.stride;
  }

  void next() {
    __builtin_prefetch(line_, 0, 2);
    line_ += line_ < end_ ? 8 : 0;
  }

 private:
  const double *line_, *end_;
};

// kTileRows rows of a matrix, as a tile's left side. Past the matrix's end, its last row repeats.
struct TileRows {
  const double* row[kTileRows];

  TileRows(ConstMatrix m, int64_t first) {
    for (int i = 0; i < kTileRows; ++i) row[i] = m.data + std::min(first + i, m.rows - 1) * m.stride;
  }

  double operator()(int i, int64_t k) const { return row[i][k]; }
};

// out = left * right.
inline void multiply(ConstMatrix left, const Panels& right, MutableMatrix out) {
  for (int64_t first = 0; first < right.count(); first += kTilePanels) {
    for (int64_t r = 0; r < left.rows; r += kTileRows) {
      widest_tile(TileRows(left, r), right, first, right.count(), left.cols, [&](int i, int64_t j, Vec v) {
        if (r + i < left.rows) store(out.data + (r + i) * out.stride + j * kLanes, v, out.cols - j * kLanes);
      });
    }
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
