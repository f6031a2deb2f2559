#include "kernels/parsing.h"

#include <charconv>
#include <cmath>
#include <cstdlib>

namespace fastgam {
namespace {

bool separates(char c) { return c == ' ' || c == '\t' || c == ',' || c == ';' || c == '"'; }

// Where the number ends, or null.
const char* read_number(const char* begin, const char* end, double& value) {
  if (end - begin > 1 && begin[0] == 'N' && begin[1] == 'A') return value = NAN, begin + 2;
#ifdef __cpp_lib_to_chars
  const auto [after, error] = std::from_chars(begin + (*begin == '+'), end, value);
  return error == std::errc() ? after : nullptr;
#else
  char* after;
  value = std::strtod(begin, &after);
  return after == begin ? nullptr : after;
#endif
}

}  // namespace

bool parse_numbers(std::string_view text, std::span<double> out) {
  const char *at = text.data(), *end = at + text.size();
  for (size_t count = 0;; ++count) {
    while (at != end && separates(*at)) ++at;
    if (at == end || count == out.size()) return at == end && count == out.size();
    at = read_number(at, end, out[count]);
    if (!at || (at != end && !separates(*at)) || std::isinf(out[count])) return false;
  }
}

}  // namespace fastgam
