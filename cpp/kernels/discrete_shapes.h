// Checks a discretised matrix's layout and indices, after which its kernels can trust them.
#pragma once

#include "kernels/shapes.h"

namespace fastgam {

template <typename T>
struct Operand {
  const T* data;
  Shape shape;
};

inline void check_values(const DiscreteMatrix& X, const Margin& m, int64_t table_size, int64_t slots) {
  if (m.slot < 0) {
    require(m.offset < 0 ? m.cols == 1 : m.offset <= X.dense_cols - m.cols,
            "a margin is outside the dense columns");
    return;
  }
  require(m.slot < slots && 0 < m.bins && m.bins <= 1 << 16,
          "a margin's slot or number of bins is out of range");
  require(m.offset < 0 ? m.cols == m.bins : m.offset <= table_size - m.bins * m.cols,
          "a margin is outside the tables");
  const uint16_t* index = X.indices + m.slot * X.n;
  int16_t largest = INT16_MIN;  // shifted to a signed type, whose maximum every instruction set vectorises
  for (int64_t r = 0; r < X.rows; ++r) largest = std::max(largest, int16_t(index[r] + INT16_MIN));
  require(largest - INT16_MIN < m.bins, "an index is not below its margin's number of bins");
}

// The layout's first row begins with the numbers of rows and of margins in use. Each later row is a Margin.
inline DiscreteMatrix discrete_matrix(const MapSignature& map, Operand<double> tables,
                                      Operand<uint16_t> indices, Operand<double> dense,
                                      Operand<int64_t> layout, int64_t columns, int64_t predictors,
                                      int64_t lag) {
  constexpr int64_t kFields = sizeof(Margin) / sizeof(int64_t);
  require(tables.shape.size() == 1 && dense.shape.size() == 2 && dense.shape[0] == indices.shape[1],
          "the tables must be a vector, the indices (slots, n) and the dense columns (n, any)");
  require(layout.shape[0] > 0 && layout.shape[1] == kFields, "the layout must have rows of 8 entries");
  require(0 < columns && columns <= INT32_MAX && predictors > 0, "there must be columns and predictors");
  require(lag == 0 || (lag == 1 && map.takes_pairs()), "the lag must be 0, or 1 for gram and row_quadratic");
  const DiscreteMatrix X{.tables = tables.data,
                         .indices = indices.data,
                         .dense = dense.data,
                         .margins = reinterpret_cast<const Margin*>(layout.data + kFields),
                         .count = layout.data[1],
                         .n = indices.shape[1],
                         .p = columns,
                         .rows = layout.data[0],
                         .predictors = predictors,
                         .dense_cols = dense.shape[1],
                         .lag = lag};
  require(0 <= X.rows && X.rows <= X.n && 0 <= X.count && X.count < layout.shape[0],
          "the layout's numbers of rows and margins are out of range");
  int64_t end = 0, unspanned = 1;
  for (const Margin* m = X.margins; m != X.margins + X.count; ++m) {
    if (m == X.margins || m->first != m[-1].first) {
      require(unspanned == 1 && end <= m->first && 0 < m->size && m->size <= columns - m->first,
              "the terms must be whole, in order, and within the columns");
      end = m->first + m->size, unspanned = m->size;
    }
    require(0 <= m->predictor && m->predictor < predictors, "a term's predictor is out of range");
    require(m->cols > 0 && unspanned % m->cols == 0 && m->stride == unspanned / m->cols,
            "the margins' columns and strides do not make up their term");
    unspanned = m->stride;
    check_values(X, *m, tables.shape[0], indices.shape[0]);
  }
  require(unspanned == 1, "the last term lacks a margin");
  return X;
}

}  // namespace fastgam
