#pragma once

#include <string>
#include <utility>
#include <vector>

namespace fastgam {

// Each XLA custom call's name and handler.
std::vector<std::pair<std::string, void*>> ffi_handlers();

}  // namespace fastgam
