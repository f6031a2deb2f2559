// The integers by which a compiled program names taped rows, and the calls that it can make on them.
#pragma once

#include "rows/taped_rows.h"

namespace fastgam {

// Lists some rows for as long as it lives. It waits for any call on them to end before it lets them go.
class RowsHandle {
 public:
  explicit RowsHandle(std::unique_ptr<TapedRows> rows);
  ~RowsHandle();
  RowsHandle(const RowsHandle&) = delete;

  int64_t number() const { return number_; }

 private:
  int64_t number_;
};

// Calls a method of TapedRows by name, once it has checked the shapes. Calls on the same rows take turns.
void call_rows(const Workers& workers, int64_t handle, std::string_view method, bool expected,
               const std::vector<Operand<double>>& operands, const std::vector<Operand<double>>& results);

}  // namespace fastgam
