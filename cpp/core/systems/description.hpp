// The built-in models as text, printed from the same code that computes them.
#pragma once

#include <string>
#include <vector>

namespace fracdyn::models {

struct Description {
    std::string name;
    std::vector<std::string> states;
    std::vector<std::string> parameters;
    std::vector<std::string> equations;
};

std::vector<Description> describe_all();

}  // namespace fracdyn::models
