// Systems whose code belongs to the user: Python callables and C function pointers.
#pragma once

#include <optional>

#include "bindings/bindings.hpp"
#include "core/monitor.hpp"

namespace fracdyn::bindings {

// f or its Jacobian. One object serves one run.
class UserFunction {
public:
    // `convert` turns an unusual result into an array of `size` doubles, or explains the fault.
    UserFunction(py::object callable, py::tuple arguments, py::object convert, Index size);
    UserFunction(std::uintptr_t address, std::vector<double> parameters, Index size);

    [[nodiscard]] bool needs_gil() const { return pointer_ == nullptr; }
    void operator()(double t, std::span<const double> y, double* out);
    // Gives NaN where the function fails as it would outside its domain.
    void at_trial_point(double t, std::span<const double> y, double* out);

    // If a run stopped soon after the function failed at a trial point, that is the cause.
    void raise_recent_failure() const;

    double latest_time = -infinity;

private:
    void call_python(double t, std::span<const double> y, double* out);
    bool copy_plain_result(PyObject* result, Index states, double* out) const;

    Index size_;
    py::object callable_;
    py::tuple arguments_;
    py::object convert_;
    py::object state_;  // the array of the last call, reused if the callable let go of it
    py::dtype float64_ = py::dtype::of<double>();
    std::vector<PyObject*> call_stack_;
    Function pointer_ = nullptr;
    std::vector<double> parameters_;
    std::vector<double> state_copy_;
    std::exception_ptr failure_;
    Index calls_ = 0;
    Index failed_call_ = 0;
};

struct UserSystem {
    Index states;
    UserFunction rhs;
    std::optional<UserFunction> jacobian;
    Monitor* monitor = nullptr;
    System system{};

    [[nodiscard]] bool needs_gil() const {
        return rhs.needs_gil() || (jacobian && jacobian->needs_gil());
    }
    const System& view(Monitor& watcher);
};

}  // namespace fracdyn::bindings
