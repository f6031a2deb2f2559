// Runs an array tape, one instruction after another, in its block of memory.
#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

constexpr int64_t kRunLength = 256;  // values that are not contiguous are copied so many at a time

double* line_of(double* memory, const TapeView& view, int64_t i, int64_t j) {
  return memory + view.offset + i * view.strides[0] + j * view.strides[1];
}

// Most instructions have one line, whose values lie side by side in every view.
bool is_one_run(const ArrayInstruction& step) {
  if (step.shape[0] != 1 || step.shape[1] != 1 || step.out.strides[2] != 1) return false;
  const TapeView* end = step.in + kOperations[int(step.operation)].operands;
  return std::all_of(step.in, end, [](const TapeView& view) { return view.strides[2] == 1; });
}

void map_run(const ArrayInstruction& step, double* memory) {
  const int operands = kOperations[int(step.operation)].operands;
  const auto in = [&](int k) { return k < operands ? memory + step.in[k].offset : nullptr; };
  elementwise(step.operation, step.shape[2], memory + step.out.offset, in(0), in(1), in(2));
}

void map_elements(const ArrayInstruction& step, double* memory) {
  alignas(64) double spare[4][kRunLength];
  const double* copied_from[3] = {};  // an operand that repeats itself is copied only once
  const int operands = kOperations[int(step.operation)].operands;
  const int64_t length = step.shape[2], out_stride = step.out.strides[2];
  const auto contiguous = [&](int k, const double* values, int64_t count) -> const double* {
    const int64_t stride = step.in[k].strides[2];
    if (stride == 1 || count == 1) return values;
    if (copied_from[k] == values) return spare[k];
    if (stride == 0) {
      const Vec repeated = elementary::all(*values);
      for (int64_t c = 0; c < count; c += kLanes) store(spare[k] + c, repeated);
    } else {
      for (int64_t c = 0; c < count; c += kLanes)
        store(spare[k] + c, gathered(values + c * stride, stride, count - c));
    }
    copied_from[k] = values;
    return spare[k];
  };
  // The runs come in the outer loop, so that none is longer than one whose copy it might reuse.
  for (int64_t first = 0; first < length; first += kRunLength) {
    const int64_t count = std::min(kRunLength, length - first);
    for (int64_t i = 0; i < step.shape[0]; ++i) {
      for (int64_t j = 0; j < step.shape[1]; ++j) {
        const double* in[3] = {};
        for (int k = 0; k < operands; ++k)
          in[k] = contiguous(k, line_of(memory, step.in[k], i, j) + first * step.in[k].strides[2], count);
        double* out = line_of(memory, step.out, i, j) + first * out_stride;
        elementwise(step.operation, count, out_stride == 1 ? out : spare[3], in[0], in[1], in[2]);
        for (int64_t c = 0; out_stride != 1 && c < count; ++c) out[c * out_stride] = spare[3][c];
      }
    }
  }
}

double reduced(Operation operation, const double* values, int64_t stride, int64_t count) {
  if (operation == Operation::reduce_sum) {
    Vec total{};
    for (int64_t c = 0; c < count; c += kLanes) total += gathered(values + c * stride, stride, count - c);
    return sum(total);
  }
  double extreme = values[0];
  for (int64_t c = 1; c < count; ++c) {
    const double value = values[c * stride];
    const bool is_beyond = operation == Operation::reduce_max ? value > extreme : value < extreme;
    if (is_beyond || value != value) extreme = value;
  }
  return extreme;
}

void reduce_lines(const ArrayInstruction& step, double* memory) {
  const TapeView& in = step.in[0];
  for (int64_t i = 0; i < step.shape[0]; ++i) {
    for (int64_t j = 0; j < step.shape[1]; ++j)
      *line_of(memory, step.out, i, j) =
          reduced(step.operation, line_of(memory, in, i, j), in.strides[2], step.shape[2]);
  }
}

void linear_algebra(const Workers& workers, const ArrayInstruction& step, double* memory) {
  const auto [rows, cols, depth] = step.shape;
  const TapeView &first = step.in[0], &second = step.in[1];
  const Strided<double> out{memory + step.out.offset, rows, cols, step.out.strides[0], step.out.strides[1]};
  const Strided<const double> a{memory + first.offset, rows, depth, first.strides[0], first.strides[2]};
  if (step.operation == Operation::cholesky) return cholesky(a, out);
  if (step.operation == Operation::eigenpairs)
    return eigenpairs(a, out, {memory + second.offset, depth, 1, second.strides[2], 0});
  const Strided<const double> b{memory + second.offset, depth, cols, second.strides[2], second.strides[1]};
  if (step.operation == Operation::product) return product(workers, a, b, out);
  solve_triangular(step.operation == Operation::solve_lower, a, b, out);
}

}  // namespace

void run_array_tape(const Workers& workers, const ArrayInstruction* code, int64_t length, double* memory) {
  for (const ArrayInstruction* step = code; step != code + length; ++step) {
    if (step->operation <= Operation::select) {
      is_one_run(*step) ? map_run(*step, memory) : map_elements(*step, memory);
    } else if (step->operation < Operation::product) {
      reduce_lines(*step, memory);
    } else {
      linear_algebra(workers, *step, memory);
    }
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
