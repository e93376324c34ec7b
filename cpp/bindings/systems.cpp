#include "bindings/user_system.hpp"
#include "core/simd/kernels.hpp"
#include "core/systems/description.hpp"
#include "core/systems/interval.hpp"

namespace fracdyn::bindings {
namespace {

using TapeRows = std::vector<std::tuple<int, int, int, int, double>>;

std::vector<Tape> tapes_of(const std::vector<TapeRows>& given) {
    std::vector<Tape> tapes;
    for (const TapeRows& rows : given) {
        Tape& tape = tapes.emplace_back();
        for (const auto& [code, a, b, c, value] : rows) tape.push_back({code, a, b, c, value});
    }
    return tapes;
}

// `addresses` are those of prepare, rhs, jacobian, lane_rhs and stage_rhs.
System compiled(Index states, Index constants, const std::array<std::uintptr_t, 5>& addresses,
                std::vector<Index> pattern, const std::vector<TapeRows>& switches,
                const std::vector<TapeRows>& pulses) {
    const auto function = [&](int k) { return reinterpret_cast<Function>(addresses[k]); };
    return {.states = states,
            .rhs = function(1),
            .jacobian = function(2),
            .lane_rhs = function(3),
            .stage_rhs = function(4),
            .prepare = function(0),
            .constants = constants,
            .is_sparse = true,
            .pattern = std::move(pattern),
            .switches = tapes_of(switches),
            .pulses = tapes_of(pulses)};
}

// f or its Jacobian at each row of `points`. `parameters` has one row, or one a point.
Array evaluate(const System& system, bool jacobian, double t, const Array& points,
               const Array& parameters) {
    const Function function = jacobian ? system.jacobian : system.rhs;
    if (function == nullptr || points.ndim() != 2 || points.shape(1) != system.states ||
        parameters.ndim() != 2 ||
        (parameters.shape(0) != 1 && parameters.shape(0) != points.shape(0))) {
        throw py::value_error("the arrays do not fit the system");
    }
    const Index count = points.shape(0);
    const Index size = jacobian ? system.states * system.states : system.states;
    Array result = jacobian ? Array({count, system.states, system.states}) : Array({count, size});
    double* out = result.mutable_data();
    std::vector<double> constants;
    for (Index n = 0; n < count; ++n) {
        if (n < parameters.shape(0)) {
            const double* row = parameters.data() + n * parameters.shape(1);
            constants = constants_of(system, {row, row + parameters.shape(1)});
        }
        const double* point = points.data() + n * system.states;
        if (jacobian) {
            dense_jacobian(system, t, point, out + n * size, constants.data());
        } else {
            system.rhs(t, point, out + n * size, constants.data());
        }
    }
    return result;
}

}  // namespace

void bind_systems(py::module_& module) {
    py::class_<System>(module, "System")
        .def_static("builtin",
                    [](int index, const std::string& instruction_set) {
                        return kernels_named(instruction_set).builtin(index);
                    })
        .def_static("compiled", &compiled)
        .def("evaluate", &evaluate);
    py::class_<UserFunction>(module, "UserFunction")
        .def(py::init<py::object, py::tuple, py::object, Index>())
        .def(py::init<std::uintptr_t, std::vector<double>, Index>());
    py::class_<UserSystem>(module, "UserSystem")
        .def(py::init<Index, UserFunction, std::optional<UserFunction>>())
        .def_property_readonly("latest_time",
                               [](const UserSystem& user) { return user.rhs.latest_time; });

    module.def("describe_models", [] {
        py::list all;
        for (const auto& model : models::describe_all()) {
            all.append(py::make_tuple(model.name, model.states, model.parameters, model.equations));
        }
        return all;
    });
    module.def("operation_names", &operation_names);
    module.def("instruction_sets", [] {
        py::dict widths;
        for (const Kernels* kernels : available_kernels()) widths[kernels->name] = kernels->width;
        return widths;
    });
}

}  // namespace fracdyn::bindings
