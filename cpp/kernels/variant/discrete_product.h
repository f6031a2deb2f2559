// The row-wise Kronecker product of some discretised margins: those of one term, or of a pair of terms.
//
// Summing it over the rows never forms a row of it. The margins of some slots become axes of a table of
// cells. Each row adds the product of the remaining margins to its own cell, and the axes' margins are
// applied to the table afterwards, once for each bin. Which slots become axes is chosen by cost.
#pragma once

#include <vector>

#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {

// A margin within a product. Its column c is `stride` * c from the product's first place in the result.
struct Factor {
  const Margin* margin;
  int64_t stride, lag;

  bool is_table() const { return margin->slot >= 0 && margin->offset >= 0; }
  bool is_indicator() const { return margin->slot >= 0 && margin->offset < 0; }
  bool shares_index(const Factor& other) const {
    return margin->slot == other.margin->slot && lag == other.lag && margin->bins == other.margin->bins;
  }
};
using Factors = std::vector<Factor>;

// Factors with one index: either all tables, or all indicators.
struct Axis {
  Factors factors;

  int64_t bins() const { return factors[0].margin->bins; }
  int64_t cols() const {
    int64_t cols = 1;
    for (const Factor& factor : factors) cols *= factor.margin->cols;
    return cols;
  }
};

class Product {
 public:
  Product(const DiscreteMatrix& X, const Factors& factors) : X_(&X) {
    std::vector<Axis> candidates;
    for (const Factor& factor : factors) {
      if (factor.margin->slot >= 0) {
        join(factor.is_table() ? candidates : levels_, factor);
      } else if (factor.margin->offset >= 0) {
        rest_.push_back(factor);
      }
    }
    choose_axes(candidates);
  }

  // The number of values in its result, and a rough cost in cycles.
  int64_t size() const { return plain_cells() * table_cols(); }
  double cycles() const { return cycles_; }
  double cycles_per_table() const { return cycles_per_table_; }

  // The sum over the given rows of weight(r) times the product's row.
  template <typename Weight>
  Eigen::VectorXd summed(int64_t begin, int64_t end, const Weight& weight) const {
    Eigen::VectorXd cells = Eigen::VectorXd::Zero(plain_cells() * table_bins());
    visit<true>(begin, end, cells.data(), weight, nullptr);
    for (const Axis& axis : tables_) cells = contracted(axis, cells);
    return cells;
  }

  // The cells for `add_inner_products`, from values in the order of `summed`'s.
  Eigen::VectorXd spread(Eigen::VectorXd values) const {
    for (auto axis = tables_.rbegin(); axis != tables_.rend(); ++axis) values = expanded(*axis, values);
    return values;
  }

  // out[r] += the inner product of row r with the values that were spread into `cells`.
  void add_inner_products(int64_t begin, int64_t end, const Eigen::VectorXd& cells, double* out) const {
    visit<false>(begin, end, const_cast<double*>(cells.data()), [](int64_t) { return 1.0; }, out);
  }

  // Calls action(i, place) for each of `summed`'s values that has a place in the result.
  template <typename Action>
  void for_each_place(const Action& action) const {
    std::vector<Extent> extents;
    for (const Axis& axis : levels_) {
      int64_t stride = 0;  // an indicator that is there twice lies on a diagonal
      for (const Factor& factor : axis.factors) stride += factor.stride;
      extents.push_back({axis.bins(), axis.bins(), stride});
    }
    for (const Factor& factor : rest_) {
      const int64_t cols = factor.margin->cols;
      extents.push_back({cols, &factor == &rest_.back() ? padded(cols) : cols, factor.stride});
    }
    for (const Axis& axis : tables_) {
      for (const Factor& f : axis.factors) extents.push_back({f.margin->cols, f.margin->cols, f.stride});
    }
    descend(extents, 0, 0, 0, action);
  }

 private:
  static constexpr int64_t kBlock = 256;
  static constexpr double kMostCells = 1 << 22;

  struct Extent {
    int64_t used, held, stride;
  };

  template <typename Action>
  static void descend(const std::vector<Extent>& extents, size_t depth, int64_t i, int64_t place,
                      const Action& action) {
    if (depth == extents.size()) return action(i, place);
    const Extent e = extents[depth];
    for (int64_t c = 0; c < e.used; ++c)
      descend(extents, depth + 1, i * e.held + c, place + c * e.stride, action);
  }

  static ConstMatrix view(const RowMatrix& m) { return {m.data(), m.rows(), m.cols(), m.cols()}; }
  static int64_t padded(int64_t cols) { return cols == 1 ? 1 : round_up(cols, kLanes); }

  static void join(std::vector<Axis>& axes, const Factor& factor) {
    for (Axis& axis : axes) {
      if (axis.factors[0].shares_index(factor)) return axis.factors.push_back(factor);
    }
    axes.push_back({{factor}});
  }

  // The values in a cell. The last factor runs along the vectors.
  int64_t width() const {
    int64_t width = 1;
    for (const Factor& f : rest_) width *= &f == &rest_.back() ? padded(f.margin->cols) : f.margin->cols;
    return width;
  }

  int64_t plain_cells() const {
    int64_t cells = width();
    for (const Axis& axis : levels_) cells *= axis.bins();
    return cells;
  }

  int64_t table_bins() const {
    int64_t bins = 1;
    for (const Axis& axis : tables_) bins *= axis.bins();
    return bins;
  }

  int64_t table_cols() const {
    int64_t cols = 1;
    for (const Axis& axis : tables_) cols *= axis.cols();
    return cols;
  }

  // Makes axes of up to two candidates, where -1 is none, and prices the result.
  void arrange(const std::vector<Axis>& candidates, const Factors& dense, int first, int second) {
    tables_.clear();
    rest_ = dense;
    for (int j = 0; j < int(candidates.size()); ++j) {
      if (j == first || j == second) {
        tables_.push_back(candidates[j]);
      } else {
        rest_.insert(rest_.end(), candidates[j].factors.begin(), candidates[j].factors.end());
      }
    }
    for (Factor& factor : rest_) {
      if (factor.margin->cols > rest_.back().margin->cols) std::swap(factor, rest_.back());
    }
    double cells = double(plain_cells()) * table_bins(), values = cells;
    const double miss = cells < 4e3 ? 1.5 : cells < 1e5 ? 3 : 12;  // by the level of cache that holds them
    cycles_per_table_ = cells > kMostCells && !tables_.empty() ? 1e30 : 2 * cells;
    for (const Axis& axis : tables_) {
      const double others = values / axis.bins();
      cycles_per_table_ += axis.bins() * double(axis.cols()) * (1 + others) / kLanes;
      values = others * axis.cols();
    }
    const double per_row = 2 + miss * ceil_div(width(), kLanes) + 2.0 * rest_.size();
    cycles_ = cycles_per_table_ + per_row * X_->rows;
  }

  void choose_axes(const std::vector<Axis>& candidates) {
    const Factors dense = rest_;
    int best_first = -1, best_second = -1;
    arrange(candidates, dense, -1, -1);
    double least = cycles_;
    for (int first = 0; first < int(candidates.size()); ++first) {
      for (int second = -1; second < first; ++second) {
        arrange(candidates, dense, first, second);
        if (cycles_ < least) least = cycles_, best_first = first, best_second = second;
      }
    }
    arrange(candidates, dense, best_first, best_second);
  }

  ConstMatrix table_of(const Factor& factor) const {
    const Margin& m = *factor.margin;
    return {X_->tables + m.offset, m.bins, m.cols, m.cols};
  }

  static RowMatrix row_kronecker(ConstMatrix left, ConstMatrix right) {
    RowMatrix product(left.rows, left.cols * right.cols);
    const ConstMatrix both[] = {left, right};
    for (int64_t r = 0; r < left.rows; ++r) product_row(both, 2, r, 1.0, product.row(r).data());
    return product;
  }

  // An axis's table, as the row-wise Kronecker product of two. The first is to go with the `others` values
  // of each bin instead, and is empty unless they are so few that this saves forming a wide table.
  std::pair<RowMatrix, RowMatrix> halves(const Axis& axis, int64_t others) const {
    RowMatrix first, last = as_eigen(table_of(axis.factors.back()));
    for (auto factor = axis.factors.rbegin() + 1; factor != axis.factors.rend(); ++factor) {
      RowMatrix& grown = others < last.cols() ? first : last;
      grown = grown.size() ? row_kronecker(table_of(*factor), view(grown)) : as_eigen(table_of(*factor));
    }
    return {std::move(first), std::move(last)};
  }

  // (bins, others) -> (others, cols)
  Eigen::VectorXd contracted(const Axis& axis, const Eigen::VectorXd& cells) const {
    const int64_t others = cells.size() / axis.bins();
    const auto [first, last] = halves(axis, others);
    ConstMatrix values{cells.data(), axis.bins(), others, others};
    const RowMatrix widened = first.size() ? row_kronecker(values, view(first)) : RowMatrix();
    if (first.size()) values = view(widened);
    Eigen::VectorXd result(values.cols * last.cols());
    const Panels right(view(last));
    for (int64_t panel = 0; panel < right.count(); panel += kTilePanels) {
      for (int64_t c = 0; c < values.cols; c += kTileRows) {
        const int64_t final = values.cols - 1 - c;
        const auto column = [&](int i, int64_t bin) {
          return values.data[bin * values.stride + c + std::min<int64_t>(i, final)];
        };
        widest_tile(column, right, panel, right.count(), axis.bins(), [&](int i, int64_t j, Vec v) {
          if (i <= final) store(&result[(c + i) * last.cols() + j * kLanes], v, last.cols() - j * kLanes);
        });
      }
    }
    return result;
  }

  // The transpose of that.
  Eigen::VectorXd expanded(const Axis& axis, const Eigen::VectorXd& values) const {
    const int64_t bins = axis.bins(), others = values.size() / axis.cols();
    const auto [first, last] = halves(axis, others);
    const int64_t width = values.size() / last.cols();
    const RowMatrix turned = Eigen::Map<const RowMatrix>(values.data(), width, last.cols()).transpose();
    Eigen::VectorXd widened(bins * width);
    multiply(view(last), Panels(view(turned)), {widened.data(), bins, width, width});
    if (first.size() == 0) return widened;
    Eigen::VectorXd cells = Eigen::VectorXd::Zero(bins * others);
    for (int64_t i = 0; i < cells.size(); ++i) {
      for (int64_t c = 0; c < first.cols(); ++c)
        cells[i] += widened[i * first.cols() + c] * first(i / others, c);
    }
    return cells;
  }

  const uint16_t* index_of(const Factor& factor, int64_t row) const {
    return X_->indices + factor.margin->slot * X_->n + row - factor.lag;
  }

  // Where a factor's values are, for a block of rows.
  struct Source {
    const double* data;
    int64_t stride;
    const uint16_t* index;

    const double* operator[](int64_t i) const { return data + stride * (index ? index[i] : i); }
  };

  Source source_of(const Factor& factor, int64_t row) const {
    if (factor.is_table()) return {table_of(factor).data, factor.margin->cols, index_of(factor, row)};
    return {X_->dense + (row - factor.lag) * X_->dense_cols + factor.margin->offset, X_->dense_cols, nullptr};
  }

  // The rows of a block, as scale[i] * outer[i] (x) inner[i], each meeting the values from cells + cell[i].
  struct Block {
    int64_t rows, outer_cols, vectors;
    Source outer, inner;
    int64_t cell[kBlock];
    double scale[kBlock];
  };

  // Adds each row to its cell, or else replaces its scale by its inner product with the cell.
  // The numbers of vectors and of outer columns are given here if they are common ones, and are otherwise 0.
  template <bool Adds, int Vectors, int OuterCols = 0>
  static void meet_cells(Block& block, double* cells) {
    if constexpr (Vectors > 0 && OuterCols == 0) {
      if (block.outer_cols == 1) return meet_cells<Adds, Vectors, 1>(block, cells);
    }
    const int64_t rows = block.rows, vectors = Vectors ? Vectors : block.vectors,
                  outer_cols = OuterCols ? OuterCols : block.outer_cols;
    const Source outers = block.outer, inners = block.inner;
    for (int64_t i = 0; i < rows; ++i) {
      const double *outer = outers[i], *inner = inners[i];
      double* cell = cells + block.cell[i];
      Vec held[Vectors ? Vectors : 1], total{};
      const double scale = block.scale[i];
      for (int v = 0; v < Vectors; ++v) held[v] = scale * load(inner + v * kLanes);
#pragma GCC unroll 8
      for (int64_t c = 0; c < outer_cols; ++c) {
        const double factor = outer[c];
        Vec part{};
#pragma GCC unroll 4
        for (int64_t v = 0; v < vectors; ++v, cell += kLanes) {
          const Vec row = Vectors ? held[v] : scale * load(inner + v * kLanes);
          if constexpr (Adds) {
            store(cell, load(cell) + factor * row);
          } else {
            part += load(cell) * row;
          }
        }
        total += factor * part;
      }
      if constexpr (!Adds) block.scale[i] = sum(total);
    }
  }

  template <bool Adds>
  static void meet_cells(Block& block, double* cells) {
    switch (block.vectors) {
      case 0:
        for (int64_t i = 0; i < block.rows; ++i) {
          if constexpr (Adds) {
            cells[block.cell[i]] += block.scale[i];
          } else {
            block.scale[i] *= cells[block.cell[i]];
          }
        }
        return;
      case 1:
        return meet_cells<Adds, 1>(block, cells);
      case 2:
        return meet_cells<Adds, 2>(block, cells);
      case 3:
        return meet_cells<Adds, 3>(block, cells);
      default:
        return meet_cells<Adds, 0>(block, cells);
    }
  }

  void locate_cells(int64_t row, Block& block) const {
    const int64_t rows = block.rows;
    for (int64_t i = 0; i < rows; ++i) block.cell[i] = 0;
    int64_t stride = plain_cells() * table_bins();
    for (const auto* axes : {&tables_, &levels_}) {
      for (const Axis& axis : *axes) {
        const uint16_t* index = index_of(axis.factors[0], row);
        stride /= axis.bins();
        for (int64_t i = 0; i < rows; ++i) block.cell[i] += stride * index[i];
      }
    }
  }

  // The product of the factors between the scalars and the last one. If there are several, `buffer` takes it.
  Source outer_rows(int64_t row, Block& block, RowMatrix& buffer) const {
    static constexpr double kOne = 1;
    Source outer{&kOne, 0, nullptr};
    int64_t cols = 1;
    for (auto factor = rest_.rbegin(); factor != rest_.rend(); ++factor) {
      const Source own = source_of(*factor, row);
      const int64_t own_cols = factor->margin->cols;
      if (own_cols == 1) {
        for (int64_t i = 0; i < block.rows; ++i) block.scale[i] *= *own[i];
      } else if (factor != rest_.rbegin() && cols == 1) {
        outer = own, cols = own_cols;
      } else if (factor != rest_.rbegin()) {
        buffer.resize(kBlock, block.outer_cols);
        for (int64_t i = 0; i < block.rows; ++i) {
          const double* filled = outer[i];
          for (int64_t c = own_cols - 1; c >= 0; --c) {  // backwards, since it may be in place
            for (int64_t j = 0; j < cols; ++j) buffer(i, c * cols + j) = own[i][c] * filled[j];
          }
        }
        outer = {buffer.data(), buffer.cols(), nullptr}, cols *= own_cols;
      }
    }
    return outer;
  }

  template <bool Adds, typename Weight>
  void visit(int64_t begin, int64_t end, double* cells, const Weight& weight, double* out) const {
    const int64_t inner_cols = rest_.empty() ? 1 : rest_.back().margin->cols;
    Block block;
    block.vectors = padded(inner_cols) / kLanes;
    block.outer_cols = width() / padded(inner_cols);
    // The last factor is copied so that its rows are whole, aligned vectors: once, if there are rows enough.
    const bool packs_table =
        block.vectors && rest_.back().is_table() && rest_.back().margin->bins < end - begin;
    RowMatrix outer,
        inner = RowMatrix::Zero(packs_table ? rest_.back().margin->bins : kBlock, padded(inner_cols));
    if (packs_table) inner.leftCols(inner_cols) = as_eigen(table_of(rest_.back()));
    for (int64_t row = std::max(begin, X_->lag); row < end; row += kBlock) {
      block.rows = std::min(kBlock, end - row);
      for (int64_t i = 0; i < block.rows; ++i) block.scale[i] = weight(row + i);
      locate_cells(row, block);
      block.outer = outer_rows(row, block, outer);
      block.inner = {inner.data(), inner.cols(), packs_table ? index_of(rest_.back(), row) : nullptr};
      if (block.vectors && !packs_table) {
        const Source own = source_of(rest_.back(), row);
        for (int64_t i = 0; i < block.rows; ++i) {
          for (int64_t c = 0; c < inner_cols; c += kLanes)
            store(&inner(i, c), load(own[i] + c, inner_cols - c));
        }
      }
      meet_cells<Adds>(block, cells);
      if constexpr (!Adds) {
        for (int64_t i = 0; i < block.rows; ++i) out[row + i] += block.scale[i];
      }
    }
  }

  const DiscreteMatrix* X_;
  std::vector<Axis> tables_, levels_;  // the axes of the cells, in that order
  Factors rest_;
  double cycles_ = 0, cycles_per_table_ = 0;
};

}  // namespace fastgam::FASTGAM_VARIANT
