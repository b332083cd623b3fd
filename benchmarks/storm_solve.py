"""Answer questions about a PRISM file from `rel export` with Storm, and print them as `rel solve --json` does.

    python storm_solve.py FILE default|fast NAME:PROPERTY ...

stormpy's default mode bounds its error. With a plain Environment, here called fast, it does not.
"""

import json
import sys

import stormpy


def main(path: str, mode: str, *named_questions: str) -> None:
    """Build the chain once, and answer each question at its initial state."""
    texts = dict(named.split(":", 1) for named in named_questions)
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    questions = stormpy.parse_properties(";".join(texts.values()), program)
    chain = stormpy.build_model(program, questions)
    options = {"environment": stormpy.Environment()} if mode == "fast" else {}

    answers = {}
    for name, question in zip(texts, questions, strict=True):
        by_state = stormpy.model_checking(chain, question, **options)
        answers[name] = by_state.get_value(chain.initial_states[0])
    print(json.dumps({"measures": answers}))


if __name__ == "__main__":
    main(*sys.argv[1:])
