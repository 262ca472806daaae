"""A kernel as other kernels call it: LLVM code that is neither optimised nor turned into machine code.

Left to itself, Numba optimises and assembles each kernel with all that it calls, and wraps it for Python, so one that
lies six calls deep is compiled seven times. Here that is done only for a kernel that Python calls. Its parts are
private to it, so LLVM also drops the many arrays that they are passed and do not read.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from adn_env.core import by_reference, kernel_cache
from adn_env.core.kernel_progress import progress

NUMBAS_PREFIX = "_ZN"  # of the function that it makes of a kernel
PART_SUFFIX = ".part.bin"
SPEED_LEVEL = 3


class KernelError(TypeError):
    """A part cannot be compiled. On an error of its own, Numba would try each caller again, and quote every one."""


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba's first pass over each function does nothing that its pass over the whole does not."""
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Library):
    """Code that is only ever linked into other code."""

    argument_types: tuple[Any, ...]
    callees: dict[str, "_Part"]  # by name: the parts that it calls. They are linked in only by the whole

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(NUMBAS_PREFIX) and not function.is_declaration:
                by_reference.mark_unchanging(cpu_target.target_context, function, self.argument_types)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """Left to the whole."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WholeLibrary(_Library):
    """A kernel that Python calls, with all its parts."""

    def _optimize_final_module(self) -> None:
        progress.optimise()
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:  # as Numba marks what it has linked in
                function.linkage = llvm.Linkage.internal

        # One run of LLVM's passes. Numba's earlier one serves to count references, which kernels do not.
        options = llvm.create_pipeline_tuning_options(speed_level=SPEED_LEVEL)
        options.loop_vectorization = True
        options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class WholeCompiler(compiler.Compiler):
    """Numba's pipeline, for a kernel that Python calls."""

    def compile_extra(self, func: Any) -> Any:
        """The function `func`, compiled."""
        self.state.library = _WholeLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _Part(NamedTuple):
    """A kernel for one set of argument types."""

    signature: Any
    descriptor: Any  # Numba's, from which a call is written
    library: _PartLibrary

    def write_call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        caller = context.active_code_library
        if isinstance(caller, _PartLibrary):
            caller.callees[self.descriptor.mangled_name] = self
        else:  # LLVM drops a function that nothing calls yet, so callers go first
            context.add_linking_libs(reversed(self.gather_libraries({})))
        values = [by_reference.passed(builder, *each) for each in zip(signature.args, arguments, strict=True)]
        return context.call_internal(builder, self.descriptor, self.signature, values)

    def gather_libraries(self, found: dict[_PartLibrary, None]) -> dict[_PartLibrary, None]:
        """Add to `found` the libraries of all the parts that this one needs, each after those that it calls."""
        if self.library not in found:
            for callee in self.library.callees.values():
                callee.gather_libraries(found)
            found[self.library] = None
        return found


_PARTS: dict[Path, _Part] = {}  # all that this process has, by their files


def _new_library(name: str) -> _PartLibrary:
    library = _PartLibrary(cpu_target.target_context.codegen(), name)
    library.callees = {}
    return library


def _stored(path: Path) -> _Part | None:
    """The part in `path`, or None if that file or a callee's is missing or damaged."""
    if path in _PARTS:
        return _PARTS[path]
    stored = kernel_cache.read(path)
    if stored is None:
        return None
    signature, descriptor, bitcode, callee_names = stored
    library = _new_library(descriptor.qualname)
    for name in callee_names:
        callee = _stored(path.with_name(name + PART_SUFFIX))
        if callee is None:
            return None
        library.callees[name] = callee
    library.add_llvm_module(llvm.parse_bitcode(bitcode))
    return _PARTS.setdefault(path, _Part(signature=signature, descriptor=descriptor, library=library))


class Parts:
    """The parts of one kernel, one for each set of argument types that it is called with.

    Args:
        function: The kernel in Python.
        options: Numba's.
    """

    def __init__(self, function: Any, options: Mapping[str, Any]) -> None:
        self.function = function
        self.options = options
        self._by_types: dict[tuple[Any, ...], _Part] = {}
        self._is_compiling = False

    @cached_property
    def numba_type(self) -> Any:
        """What the kernel's name stands for inside another."""
        return callable_type(self.function, lambda _: self)

    def for_types(self, argument_types: tuple[Any, ...]) -> _Part:
        """The part for `argument_types`: from memory, from the cache, or compiled now."""
        if argument_types not in self._by_types:
            path = kernel_cache.path_of(self.function, argument_types, PART_SUFFIX)
            progress.expect(self.function)
            self._by_types[argument_types] = _stored(path) or self._compiled(argument_types, path)
        progress.finish(self.function)
        return self._by_types[argument_types]

    def _compiled(self, argument_types: tuple[Any, ...], path: Path) -> _Part:
        if self._is_compiling:
            raise KernelError(f"the kernel {self.function.__name__} calls itself, which a kernel may not")
        flags: Any = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, {**self.options, "no_cpython_wrapper": True})
        flags.no_compile = True
        library = _new_library(self.function.__qualname__)
        library.argument_types = argument_types
        self._is_compiling = True
        try:
            result = compiler.compile_extra(
                cpu_target.typing_context,
                cpu_target.target_context,
                self.function,
                args=argument_types,
                return_type=None,
                flags=flags,
                locals={},
                library=library,
            )
        except NumbaError as error:
            raise KernelError(f"the kernel {self.function.__name__} does not compile: {error}") from None
        finally:
            self._is_compiling = False

        if by_reference.holds_reference(result.signature.return_type):
            raise KernelError(f"the kernel {self.function.__name__} returns a tuple of arrays that it was given")

        # Numba's own name for it holds counters of this process, and parts from several processes are linked together.
        descriptor = result.fndesc
        name = path.name.removesuffix(PART_SUFFIX)
        library.get_function(descriptor.mangled_name).name = name
        descriptor.mangled_name = name
        descriptor.typemap = descriptor.calltypes = None  # not needed, and not always fit to be pickled
        library.finalize()
        if not library.has_dynamic_globals:  # addresses of this process
            bitcode = library._final_module.as_bitcode()
            kernel_cache.write(path, (result.signature, descriptor, bitcode, list(library.callees)))
        return _PARTS.setdefault(path, _Part(signature=result.signature, descriptor=descriptor, library=library))


def callable_type(model: Callable[..., Any], choose: Callable[[tuple[Any, ...]], Parts]) -> Any:
    """The Numba type of a name that kernels can call.

    Args:
        model: A function with the parameters that the calls have.
        choose: Gives the kernel to call, from the types of the arguments.
    """
    parameters = inspect.signature(model)

    def typed_call(_context: Any, *given: Any, **given_by_name: Any) -> tuple[Any, Any]:
        bound = parameters.bind(*given, **given_by_name)
        bound.apply_defaults()
        argument_types = tuple(_type_of(each) for each in bound.args)
        passed_types = tuple(map(by_reference.as_passed, argument_types))
        part = choose(passed_types).for_types(passed_types)
        return part.signature.replace(args=argument_types), part.write_call

    context = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    definition: Any = typed_call
    definition.__name__ = model.__name__
    definition.__signature__ = inspect.Signature([context, *parameters.parameters.values()])
    declared = intrinsic(definition)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(declared)


def _type_of(argument: Any) -> Any:
    """An argument comes as its type, and a default as its value."""
    return argument if isinstance(argument, numba.types.Type) else numba.typeof(argument)
