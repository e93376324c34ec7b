#include "bindings/user_system.hpp"
#include "core/simd/kernels.hpp"
#include "core/systems/description.hpp"

namespace fracdyn::bindings {
namespace {

System compiled(Index states, Index constants, std::uintptr_t prepare, std::uintptr_t rhs,
                std::uintptr_t jacobian, std::uintptr_t lane_rhs) {
    return {.states = states,
            .rhs = reinterpret_cast<Function>(rhs),
            .jacobian = reinterpret_cast<Function>(jacobian),
            .lane_rhs = reinterpret_cast<Function>(lane_rhs),
            .prepare = reinterpret_cast<Function>(prepare),
            .constants = constants};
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
        function(t, points.data() + n * system.states, out + n * size, constants.data());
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
        .def(py::init<Index, UserFunction, std::optional<UserFunction>>());

    module.def("describe_models", [] {
        py::list all;
        for (const auto& model : models::describe_all()) {
            all.append(py::make_tuple(model.name, model.states, model.parameters, model.equations));
        }
        return all;
    });
    module.def("instruction_sets", [] {
        py::dict widths;
        for (const Kernels* kernels : available_kernels()) widths[kernels->name] = kernels->width;
        return widths;
    });
}

}  // namespace fracdyn::bindings
