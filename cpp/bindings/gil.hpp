// Python ends a daemon thread that asks for the GIL during shutdown by unwinding its stack. That
// would abort the process in the first destructor, so such a thread sleeps until the process ends.
#pragma once

#include <chrono>
#include <thread>
#include <utility>

#include "bindings/bindings.hpp"

namespace fracdyn::bindings {

template <class Call>
void in_python(Call call) {
    struct Trap {
        bool is_passed = false;
        ~Trap() {
            // That unwinding is no exception of C++.
            while (!is_passed && std::uncaught_exceptions() == 0) {
                std::this_thread::sleep_for(std::chrono::hours(1));
            }
        }
    } trap;
    call();
    trap.is_passed = true;
}

// A scope that begins with the GIL, and may let go of it.
class Gil {
public:
    explicit Gil(bool lets_go)
        : outer_(std::exchange(released, lets_go ? PyEval_SaveThread() : nullptr)) {}
    Gil(const Gil&) = delete;
    Gil& operator=(const Gil&) = delete;
    ~Gil() { take(std::exchange(released, outer_)); }

    // Within such a scope, takes it back for a while.
    class Held {
    public:
        Held() : was_released_(released != nullptr) { take(std::exchange(released, nullptr)); }
        Held(const Held&) = delete;
        Held& operator=(const Held&) = delete;
        ~Held() { released = was_released_ ? PyEval_SaveThread() : nullptr; }

    private:
        bool was_released_;
    };

private:
    static void take(PyThreadState* state) {
        if (state != nullptr) in_python([state] { PyEval_RestoreThread(state); });
    }

    static inline thread_local PyThreadState* released = nullptr;
    PyThreadState* outer_;
};

}  // namespace fracdyn::bindings
