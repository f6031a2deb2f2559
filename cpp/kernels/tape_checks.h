// Checks that a tape reads and writes only what it has been given. Each throws std::invalid_argument.
#pragma once

#include <span>
#include <vector>

#include "kernels/tape.h"

namespace fastgam {

// A row tape that has been checked, with the numbers of the inputs that it reads and the outputs it fills.
class CheckedRowTape {
 public:
  // `code` has the five numbers of each instruction in turn.
  CheckedRowTape(std::span<const int32_t> code, int64_t uniform, std::span<const double> constants);

  RowTape view() const;
  // Throws unless the tape suits these numbers of inputs and outputs.
  void require_suits(int64_t columns, int64_t parameters, int64_t stores, int64_t totals) const;

  int64_t columns = 0, parameters = 0, stores = 0, totals = 0, registers = 0;
  bool is_coupled = false;

 private:
  std::vector<RowInstruction> code_;
  int64_t uniform_;
  std::vector<double> constants_;
};

// The instructions in `code`, all of whose views lie within `size` doubles.
std::span<const ArrayInstruction> checked_array_tape(std::span<const int32_t> code, int64_t size);

}  // namespace fastgam
