"""Learn the shipped dictionaries: `python -m experiments.learn_dictionaries CORPUS`."""

import argparse
from pathlib import Path

import kamtorch
from kamtorch.io.stores.dictionaries import SHIPPED, save_dictionary
from kamtorch.papers import corpus

KEYWORDS = ("cough", "door", "drop", "chair", "scream")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=SHIPPED)
    args = parser.parse_args()
    noises = corpus.shippable(corpus.rows(args.corpus, "train", "interference"))
    for keyword in KEYWORDS:
        rows = [row for row in noises if row["label"] == keyword]
        credits = [
            {"title": Path(row["file"]).stem, "author": row["author"], "licence": row["licence"]}
            for row in rows
        ]
        examples = [corpus.read(args.corpus, row) for row in rows]
        dictionary = kamtorch.learn(examples, name=keyword, credits=credits, preset="interference")
        save_dictionary(dictionary, args.output / f"{keyword}.npz")
        print(f"{keyword}: {dictionary.templates.shape[1]} templates from {len(rows)} examples")


if __name__ == "__main__":
    main()
