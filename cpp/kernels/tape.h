// Tapes: straight-line arithmetic as data, which a kernel runs with no compilation. Every value is a double,
// and truth is 1 or 0. `tape_checks.h` checks a tape, after which the kernels trust it.
#pragma once

#include <cstdint>

namespace fastgam {

// Each entry is an operation's name and the number of its operands. These act on each element alone.
// `select` gives its second operand where the first is not zero, and otherwise its third. `log_gamma` and
// `stirling_error` give the derivative whose order is their second operand, and `clear_bits` clears
// that many of a number's last bits.
// clang-format off
#define FASTGAM_ELEMENTWISE(X)                                                                              \
  X(copy, 1) X(neg, 1) X(abs, 1) X(sign, 1) X(floor, 1) X(ceil, 1) X(round, 1) X(is_finite, 1) X(sqrt, 1)   \
  X(rsqrt, 1) X(exp, 1) X(expm1, 1) X(log, 1) X(log1p, 1) X(logistic, 1) X(sin, 1) X(cos, 1) X(tan, 1)      \
  X(atan, 1) X(sinh, 1) X(cosh, 1) X(tanh, 1) X(asinh, 1) X(erf, 1) X(erfc, 1) X(add, 2) X(sub, 2)          \
  X(mul, 2) X(div, 2) X(max, 2) X(min, 2) X(pow, 2) X(atan2, 2) X(lt, 2) X(le, 2) X(eq, 2) X(ne, 2)         \
  X(clear_bits, 2) X(log_gamma, 2) X(stirling_error, 2) X(select, 3)
// These belong to row tapes. `tweedie_series` gives the derivative whose place is its third operand. The
// others bring a value in, send one out, or couple the rows.
#define FASTGAM_OF_ROWS(X)                                                                                  \
  X(tweedie_series, 3)                                                                                      \
  X(constant, 0) X(parameter, 0) X(column, 0) X(store, 1) X(total, 1) X(largest, 1) X(take, 2) X(put, 2)    \
  X(running_sum, 2) X(running_sum_back, 2)
// These belong to array tapes.
#define FASTGAM_OF_ARRAYS(X)                                                                                \
  X(reduce_sum, 1) X(reduce_max, 1) X(reduce_min, 1) X(product, 2) X(solve_lower, 2) X(solve_upper, 2)      \
  X(cholesky, 1) X(eigenpairs, 2)
// clang-format on
#define FASTGAM_OPERATIONS(X) FASTGAM_ELEMENTWISE(X) FASTGAM_OF_ROWS(X) FASTGAM_OF_ARRAYS(X)

#define FASTGAM_ENUMERATOR(name, operands) name,
enum class Operation : int32_t { FASTGAM_OPERATIONS(FASTGAM_ENUMERATOR) };
#undef FASTGAM_ENUMERATOR

struct OperationInfo {
  const char* name;
  int operands;
};
#define FASTGAM_INFO(name, operands) {#name, operands},
inline constexpr OperationInfo kOperations[] = {FASTGAM_OPERATIONS(FASTGAM_INFO)};
#undef FASTGAM_INFO

// A register holds a value for each row of a block. `constant`, `parameter` and `column` fill register `out`
// from the input numbered in[0]. `store` and `total` send register in[0] to the output numbered `out`.
struct RowInstruction {
  Operation operation;
  int32_t out, in[3];
};

// A function of each row's columns and of some parameters. The first `uniform` instructions read no column,
// and run once. If it `is_coupled`, some operations run along the rows, and all of those form one block.
struct RowTape {
  const RowInstruction* code;
  int64_t length, uniform, registers;
  const double* constants;
  int64_t totals;
  bool is_coupled;
};

struct RowArguments {
  int64_t rows;
  const double* const* columns;
  const double* parameters;
  double* const* stores;
  double* totals;
};

constexpr int kTapeRank = 3;

// Part of an array tape's one block of memory. Strides count doubles, and zero repeats a value.
struct TapeView {
  int32_t offset, strides[kTapeRank];
};

// All views have the instruction's shape, with axes i, j and k. A reduction is over k. The linear algebra
// takes matrices in[0][i, k] and in[1][k, j], and gives out[i, j]: their product, the solution of
// in[0] out = in[1] for a triangle of in[0], or a factor of the symmetric matrix in its lower triangle.
// `eigenpairs` gives the vectors, and writes the values to in[1][k].
struct ArrayInstruction {
  Operation operation;
  int32_t shape[kTapeRank];
  TapeView out, in[3];
};

// A matrix with a stride for each axis.
template <typename T>
struct Strided {
  T* data;
  int64_t rows, cols, row_stride, col_stride;

  // It is always inlined, so that no copy for one instruction set can serve the others.
  [[gnu::always_inline]] Strided transposed() const { return {data, cols, rows, col_stride, row_stride}; }
};

}  // namespace fastgam
