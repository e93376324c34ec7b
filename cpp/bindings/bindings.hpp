#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "core/problem.hpp"

namespace fracdyn::bindings {

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

void bind_settings(py::module_& module);
void bind_systems(py::module_& module);
void bind_run(py::module_& module);

}  // namespace fracdyn::bindings
