"""What a user describes: the schema, case folders and the built-in cases."""

from adn_env.case.files import CaseLike, builtin_cases, load_case, save_case
from adn_env.case.model import Case

__all__ = ["Case", "CaseLike", "builtin_cases", "load_case", "save_case"]
