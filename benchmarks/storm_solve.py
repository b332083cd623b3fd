"""Print the unavailability and MTSF of a PRISM file from `rel export`, by Storm with its default settings."""

import json
import sys

import stormpy

program = stormpy.parse_prism_program(sys.argv[1], prism_compatibility=True)
questions = stormpy.parse_properties('LRA=? [!"available"]; T=? [F "down"]', program)
chain = stormpy.build_model(program, questions)
answers = [stormpy.model_checking(chain, each).get_value(chain.initial_states[0]) for each in questions]
print(json.dumps({"measures": dict(zip(["unavailability", "mtsf"], answers, strict=True))}))
