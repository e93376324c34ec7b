#include "core/systems/description.hpp"

#include <cstdint>
#include <utility>

#include "core/systems/published.hpp"

namespace fracdyn::models {
namespace {

// A number that remembers how it was made.
struct Symbol {
    enum class Binding : std::uint8_t { sum, product, atom };

    std::string text;
    Binding binding = Binding::atom;

    Symbol() = default;
    Symbol(int constant) : text(std::to_string(constant)) {}
    Symbol(std::string text, Binding binding) : text(std::move(text)), binding(binding) {}

    [[nodiscard]] std::string at_least(Binding needed) const {
        return binding < needed ? "(" + text + ")" : text;
    }

    friend Symbol operator+(const Symbol& a, const Symbol& b) {
        return {a.text + " + " + b.text, Binding::sum};
    }
    friend Symbol operator-(const Symbol& a, const Symbol& b) {
        return {a.text + " - " + b.at_least(Binding::product), Binding::sum};
    }
    friend Symbol operator*(const Symbol& a, const Symbol& b) {
        const std::string factor = b.at_least(Binding::product);
        return {a.at_least(Binding::product) +
                    (factor.starts_with("1/") ? factor.substr(1) : "*" + factor),
                Binding::product};
    }
    friend Symbol operator/(const Symbol& a, const Symbol& b) {
        return {a.at_least(Binding::product) + "/" + b.at_least(Binding::atom), Binding::product};
    }
};

template <std::size_t Size>
std::array<Symbol, Size> symbols(const std::array<const char*, Size>& names) {
    std::array<Symbol, Size> result;
    for (std::size_t i = 0; i < Size; ++i) result[i].text = names[i];
    return result;
}

template <class Model>
Description describe() {
    Description description{Model::name,
                            {Model::states.begin(), Model::states.end()},
                            {Model::parameters.begin(), Model::parameters.end()},
                            {}};
    for (const Symbol& equation : Model::rhs(symbols(Model::states), symbols(Model::parameters))) {
        description.equations.push_back(equation.text);
    }
    return description;
}

}  // namespace

std::vector<Description> describe_all() {
    std::vector<Description> all(count);
    for (int index = 0; index < count; ++index) {
        all[index] = visit(index, []<class Model>(Model /*model*/) { return describe<Model>(); });
    }
    return all;
}

}  // namespace fracdyn::models
