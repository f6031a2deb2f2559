#include "kernels/tape_checks.h"

#include <cstring>

#include "kernels/shapes.h"

namespace fastgam {
namespace {

constexpr int32_t kMostInputs = 1 << 20;

bool is_between(Operation operation, Operation first, Operation last) {
  return first <= operation && operation <= last;
}

bool is_elementwise(Operation operation) { return is_between(operation, Operation::copy, Operation::select); }

int operand_count(Operation operation) { return kOperations[int(operation)].operands; }

void require_each_once(std::vector<int32_t>& outputs) {
  std::sort(outputs.begin(), outputs.end());
  for (size_t i = 0; i < outputs.size(); ++i)
    require(outputs[i] == int32_t(i), "a tape must fill each of its outputs once");
}

void check_view(const TapeView& view, const int32_t* shape, int64_t size) {
  require(view.offset >= 0, "a view of a tape starts before its memory");
  int64_t last = view.offset;
  for (int axis = 0; axis < kTapeRank; ++axis) {
    require(view.strides[axis] >= 0, "a view of a tape has a negative stride");
    last += int64_t(view.strides[axis]) * (shape[axis] - 1);
    require(last < size, "a view of a tape runs past its memory");
  }
}

}  // namespace

CheckedRowTape::CheckedRowTape(std::span<const int32_t> code, int64_t uniform,
                               std::span<const double> constants)
    : code_(code.size_bytes() / sizeof(RowInstruction)),
      uniform_(uniform),
      constants_(constants.begin(), constants.end()) {
  require(code.size_bytes() % sizeof(RowInstruction) == 0, "a tape must hold whole instructions");
  if (!code.empty()) std::memcpy(code_.data(), code.data(), code.size_bytes());
  const int64_t length = code_.size();
  require(0 <= uniform && uniform <= length, "a tape's uniform part is longer than the tape");
  std::vector<bool> is_written(length);
  std::vector<int32_t> stored, summed;
  for (int64_t i = 0; i < length; ++i) {
    const auto [operation, out, in] = code_[i];
    require(is_between(operation, Operation::copy, Operation::running_sum_back),
            "a row tape has an unknown operation");
    require(i >= uniform || operation <= Operation::parameter, "a tape's uniform part depends on the rows");
    const bool couples = operation >= Operation::largest;
    is_coupled = is_coupled || couples;
    for (int j = 0; j < operand_count(operation); ++j) {
      require(0 <= in[j] && in[j] < length && is_written[in[j]], "a tape reads a register before writing it");
      require(!couples || in[j] != out, "an operation along the rows cannot overwrite its operand");
    }
    if (operation == Operation::store || operation == Operation::total) {
      (operation == Operation::store ? stored : summed).push_back(out);
      continue;
    }
    require(0 <= out && out < length, "a tape writes to a register that it cannot have");
    is_written[out] = true;
    registers = std::max<int64_t>(registers, out + 1);
    if (operand_count(operation) > 0) continue;
    const int64_t limit = operation == Operation::constant ? int64_t(constants.size()) : kMostInputs;
    require(0 <= in[0] && in[0] < limit, "a tape reads an input that it cannot have");
    if (operation == Operation::column) columns = std::max<int64_t>(columns, in[0] + 1);
    if (operation == Operation::parameter) parameters = std::max<int64_t>(parameters, in[0] + 1);
  }
  require_each_once(stored);
  require_each_once(summed);
  stores = stored.size();
  totals = summed.size();
}

RowTape CheckedRowTape::view() const {
  return {code_.data(), int64_t(code_.size()), uniform_, registers, constants_.data(), totals, is_coupled};
}

void CheckedRowTape::require_suits(int64_t given_columns, int64_t given_parameters, int64_t wanted_stores,
                                   int64_t wanted_totals) const {
  require(columns <= given_columns && parameters <= given_parameters, "a tape lacks some of its inputs");
  require(stores == wanted_stores && totals == wanted_totals, "a tape has the wrong number of outputs");
}

std::span<const ArrayInstruction> checked_array_tape(std::span<const int32_t> code, int64_t size) {
  require(code.size_bytes() % sizeof(ArrayInstruction) == 0, "a tape must hold whole instructions");
  const std::span tape(reinterpret_cast<const ArrayInstruction*>(code.data()),
                       code.size_bytes() / sizeof(ArrayInstruction));
  for (const ArrayInstruction& step : tape) {
    require(is_elementwise(step.operation) ||
                is_between(step.operation, Operation::reduce_sum, Operation::eigenpairs),
            "an array tape has an unknown operation");
    for (const int32_t length : step.shape) require(length > 0, "an instruction's shape must be positive");
    const auto [rows, cols, depth] = step.shape;
    require(step.operation < Operation::solve_lower || rows == depth, "a matrix must be square");
    require(step.operation < Operation::cholesky || rows == cols, "a factor must be square");
    check_view(step.out, step.shape, size);
    for (int j = 0; j < operand_count(step.operation); ++j) check_view(step.in[j], step.shape, size);
  }
  return tape;
}

}  // namespace fastgam
