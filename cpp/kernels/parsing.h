// Reads numbers from text, for genotype and kinship files of many millions of them.
#pragma once

#include <span>
#include <string_view>

namespace fastgam {

// Fills `out` from fields that white space, commas, semicolons or quotes separate. NA is NaN. False unless
// there are exactly so many, and each is a number that is not infinite. The text must end in a null.
bool parse_numbers(std::string_view text, std::span<double> out);

}  // namespace fastgam
