"""The largest inputs that are read. Each is far above real use, and keeps a hostile file cheap to refuse."""

MAX_TEXT_BYTES = 4_000_000
MAX_SBML_BYTES = 40_000_000
MAX_TOML_ENTRIES = 100_000
MAX_XML_ELEMENTS = 500_000
MAX_EXTENDS = 20
MAX_STATES = 2_000
MAX_NAMES = 50_000
MAX_NAME_LENGTH = 200
MAX_NESTING = 100
MAX_EXPRESSION_LENGTH = 200_000
MAX_TOTAL_LENGTH = 1_000_000
MAX_LAGS = 1_000
#: Terms that arise when delayed definitions, functions, sums and arrays are written out.
MAX_GROWTH = 100_000
