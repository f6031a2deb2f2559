// The four maps of a dense matrix that is mostly zeros. Each row meets only its groups of columns that are
// not. Coefficients are held padded, with kGroupColumns places for each group.
#include <vector>

#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

constexpr int kGroupVectors = kGroupColumns / kLanes;
constexpr int64_t kMostPartialSums = int64_t(1) << 22;

// A row's values in one group.
struct Piece {
  Vec values[kGroupVectors];
  int64_t place, predictor;  // of its first column among the padded ones
  int only;                  // the one column that is not zero, or -1 if there are several

  double operator[](int c) const { return reinterpret_cast<const double*>(values)[c]; }

  // Calls action(c) for each column that may not be zero.
  template <typename Action>
  [[gnu::always_inline]] void for_each_column(const Action& action) const {
    if (only >= 0) return action(only);
#pragma GCC unroll 8
    for (int c = 0; c < kGroupColumns; ++c) action(c);
  }
};

class PiecesOfRow {
 public:
  explicit PiecesOfRow(const MaskedMatrix& X) : X_(X), pieces_(X.count), used_(X.count + 1) {}

  void read(int64_t row) {
    const uint8_t* masks = X_.masks + row * X_.count;
    count_ = 0;
    for (int64_t g = 0; g < X_.count; ++g) used_[count_] = g, count_ += masks[g] != 0;
    for (int64_t i = 0; i < count_; ++i) {
      const ColumnGroup& group = X_.groups[used_[i]];
      const unsigned mask = masks[used_[i]];
      const double* from = X_.dense.data + row * X_.dense.p + group.first;
      Piece& piece = pieces_[i];
      for (int v = 0; v < kGroupVectors; ++v)
        piece.values[v] = load(from + v * kLanes, group.cols - v * kLanes);
      piece.place = used_[i] * kGroupColumns, piece.predictor = group.predictor;
      piece.only = mask & (mask - 1) ? -1 : __builtin_ctz(mask);
    }
  }

  const Piece* begin() const { return pieces_.data(); }
  const Piece* end() const { return pieces_.data() + count_; }

 private:
  const MaskedMatrix& X_;
  std::vector<Piece> pieces_;
  Eigen::Matrix<int64_t, Eigen::Dynamic, 1> used_;
  int64_t count_ = 0;
};

[[gnu::always_inline]] inline void add_scaled(double* to, double factor, const Piece& piece) {
  for (int v = 0; v < kGroupVectors; ++v)
    store(to + v * kLanes, load(to + v * kLanes) + factor * piece.values[v]);
}

[[gnu::always_inline]] inline Vec products(const double* values, const Piece& piece) {
  Vec total = load(values) * piece.values[0];
  for (int v = 1; v < kGroupVectors; ++v) total += load(values + v * kLanes) * piece.values[v];
  return total;
}

// Calls action(column, place) for each of the matrix's columns, with its place among the padded ones.
template <typename Action>
void for_each_place(const MaskedMatrix& X, const Action& action) {
  for (int64_t g = 0; g < X.count; ++g) {
    for (int64_t c = 0; c < X.groups[g].cols; ++c) action(X.groups[g].first + c, g * kGroupColumns + c);
  }
}

}  // namespace

void masked_matvec(const Workers& workers, const MaskedMatrix& X, int64_t batch, const double* b,
                   double* out) {
  const int64_t K = X.dense.predictors, n = X.dense.n;
  RowMatrix padded = RowMatrix::Zero(batch, X.count * kGroupColumns);
  for (int64_t i = 0; i < batch; ++i)
    for_each_place(X, [&](int64_t column, int64_t place) { padded(i, place) = b[i * X.dense.p + column]; });
  VectorMap(out, batch * K * n).setZero();
  parallel_rows(workers, X.dense.rows, 40.0 + 20 * batch, [&](int64_t begin, int64_t end) {
    PiecesOfRow pieces(X);
    for (int64_t r = begin; r < end; ++r) {
      pieces.read(r);
      for (int64_t i = 0; i < batch; ++i) {
        for (const Piece* piece = pieces.begin(); piece != pieces.end();) {
          const int64_t k = piece->predictor;
          Vec total{};
          for (; piece != pieces.end() && piece->predictor == k; ++piece)
            total += products(&padded(i, piece->place), *piece);
          out[(i * K + k) * n + r] = sum(total);
        }
      }
    }
  });
}

void masked_rmatvec(const Workers& workers, const MaskedMatrix& X, int64_t batch, const double* v,
                    double* out) {
  const int64_t K = X.dense.predictors, n = X.dense.n, p = X.dense.p, side = X.count * kGroupColumns;
  const Chunks chunks(X.dense.rows, 1024, 32);
  RowMatrix partial = RowMatrix::Zero(chunks.count, batch * side);
  parallel_for(workers, chunks.count, (40.0 + 20 * batch) * X.dense.rows, [&](int64_t chunk) {
    PiecesOfRow pieces(X);
    for (int64_t r = chunks.begin(chunk); r < chunks.end(chunk); ++r) {
      pieces.read(r);
      for (int64_t i = 0; i < batch; ++i) {
        for (const Piece& piece : pieces)
          add_scaled(&partial(chunk, i * side + piece.place), v[(i * K + piece.predictor) * n + r], piece);
      }
    }
  });
  for (int64_t chunk = 1; chunk < chunks.count; ++chunk) partial.row(0) += partial.row(chunk);
  VectorMap(out, batch * p).setZero();
  for (int64_t i = 0; i < batch; ++i)
    for_each_place(X, [&](int64_t column, int64_t at) { out[i * p + column] = partial(0, i * side + at); });
}

void masked_gram(const Workers& workers, const MaskedMatrix& X, int64_t batch, const double* w, double* out) {
  const int64_t K = X.dense.predictors, n = X.dense.n, p = X.dense.p, side = X.count * kGroupColumns;
  const int64_t affordable = kMostPartialSums / (batch * side * side);
  const Chunks chunks(X.dense.rows, 512 + side * side / 16, std::min<int64_t>(16, affordable));
  RowMatrix partial(batch * chunks.count, side * side);
  parallel_for(workers, partial.rows(), X.cycles * batch * X.dense.rows, [&](int64_t task) {
    const double* weights = w + task / chunks.count * K * K * n;
    double* sums = partial.row(task).setZero().data();
    PiecesOfRow pieces(X);
    for (int64_t r = chunks.begin(task % chunks.count); r < chunks.end(task % chunks.count); ++r) {
      pieces.read(r);
      for (const Piece* left = pieces.begin(); left != pieces.end(); ++left) {
        for (const Piece* right = pieces.begin(); right <= left; ++right) {
          const int64_t j = left->predictor, k = right->predictor;
          const double weight = 0.5 * (weights[(j * K + k) * n + r] + weights[(k * K + j) * n + r]);
          Piece weighted;
          for (int v = 0; v < kGroupVectors; ++v) weighted.values[v] = weight * right->values[v];
          double* corner = sums + left->place * side + right->place;
          left->for_each_column([&](int c) { add_scaled(corner + c * side, (*left)[c], weighted); });
        }
      }
    }
  });
  parallel_for(workers, batch, double(batch) * side * side * (chunks.count + 2), [&](int64_t item) {
    auto sums = partial.row(item * chunks.count);
    for (int64_t chunk = 1; chunk < chunks.count; ++chunk) sums += partial.row(item * chunks.count + chunk);
    Eigen::Map<RowMatrix> whole(out + item * p * p, p, p);
    whole.setZero();
    for_each_place(X, [&](int64_t i, int64_t place) {
      for (int64_t g = 0; g <= place / kGroupColumns; ++g) {
        const int64_t first = X.groups[g].first, cols = std::min(X.groups[g].cols, i + 1 - first);
        for (int64_t c = 0; c < cols; ++c)
          whole(i, first + c) = whole(first + c, i) = sums[place * side + g * kGroupColumns + c];
      }
    });
  });
}

void masked_row_quadratic(const Workers& workers, const MaskedMatrix& X, int64_t batch, const double* A,
                          double* out) {
  const int64_t K = X.dense.predictors, n = X.dense.n, p = X.dense.p, side = X.count * kGroupColumns;
  VectorMap(out, batch * K * K * n).setZero();
  RowMatrix form = RowMatrix::Zero(side, side);
  for (int64_t item = 0; item < batch; ++item, A += p * p, out += K * K * n) {
    for_each_place(X, [&](int64_t i, int64_t row) {
      for_each_place(X,
                     [&](int64_t j, int64_t col) { form(row, col) = 0.5 * (A[i * p + j] + A[j * p + i]); });
    });
    parallel_rows(workers, X.dense.rows, X.cycles, [&](int64_t begin, int64_t end) {
      PiecesOfRow pieces(X);
      for (int64_t r = begin; r < end; ++r) {
        pieces.read(r);
        for (const Piece* left = pieces.begin(); left != pieces.end(); ++left) {
          for (const Piece* right = pieces.begin(); right <= left;) {
            const int64_t j = left->predictor, k = right->predictor;
            Vec total{};
            for (; right <= left && right->predictor == k; ++right) {
              Vec part{};
              const double* corner = &form(left->place, right->place);
              left->for_each_column([&](int c) { part += (*left)[c] * products(corner + c * side, *right); });
              total += j == k && right != left ? 2 * part : part;
            }
            out[(k * K + j) * n + r] = out[(j * K + k) * n + r] += sum(total);
          }
        }
      }
    });
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
