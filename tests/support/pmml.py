"""PMML documents as another tool might write them."""

from random import Random

import polars as pl

NUMBERS = [-9, 0, 0.5, 18, 25, 40]
WORDS = ["owner", "rents", "with family", "other"]
FIELDS = """<DataField name="age" dataType="double" optype="continuous">{age}</DataField>
<DataField name="income" dataType="double" optype="continuous"/>
<DataField name="home" dataType="string" optype="categorical">{home}</DataField>
<DataField name="target" dataType="double" optype="continuous"/>"""


def simple(field, operator, value=None):
    given = "" if value is None else f' value="{value}"'
    return f'<SimplePredicate field="{field}" operator="{operator}"{given}/>'


def compound(operator, *parts):
    return f'<CompoundPredicate booleanOperator="{operator}">{"".join(parts)}</CompoundPredicate>'


def characteristic(name, *attributes, baseline=10):
    """Each attribute is its points and its predicate."""
    content = "".join(f'<Attribute partialScore="{p}">{test}</Attribute>' for p, test in attributes)
    said = f'name="{name}" reasonCode="R-{name}" baselineScore="{baseline}"'
    return f"<Characteristic {said}>{content}</Characteristic>"


def schema(age="", home=""):
    return f"""<MiningSchema><MiningField name="age" {age}/><MiningField name="income"/>
<MiningField name="home" {home}/><MiningField name="target" usageType="target"/></MiningSchema>"""


def scorecard(*characteristics, base=100, further="", **treatments):
    return f"""<Scorecard functionName="regression" initialScore="{base}">{schema(**treatments)}
<Output><OutputField name="score" feature="predictedValue" dataType="double" optype="continuous"/>
<OutputField name="first" feature="reasonCode" rank="1" dataType="string" optype="categorical"/>
</Output>{further}<Characteristics>{"".join(characteristics)}</Characteristics></Scorecard>"""


def segmented(*segments, method="selectFirst"):
    """Each segment is its id, its predicate and its model."""
    content = "".join(f'<Segment id="{id}">{test}{model}</Segment>' for id, test, model in segments)
    body = f'<Segmentation multipleModelMethod="{method}">{content}</Segmentation>'
    return f'<MiningModel functionName="regression">{schema()}{body}</MiningModel>'


def document(model, age="", home=""):
    fields = FIELDS.format(age=age, home=home)
    return f"""<PMML xmlns="http://www.dmg.org/PMML-4_3" version="4.3"><Header/>
<DataDictionary>{fields}</DataDictionary>{model}</PMML>"""


def _predicate(random, field, depth=2):
    """Without xor and surrogate, in which pypmml departs from the standard."""
    if depth and random.random() < 0.4:
        parts = (_predicate(random, field, depth - 1) for _ in range(2))
        return compound(random.choice(["and", "or"]), *parts)
    if random.random() < 0.15:
        return simple(field, random.choice(["isMissing", "isNotMissing"]))
    values = WORDS if field == "home" else NUMBERS
    if random.random() < 0.25:
        items = " ".join(f'"{v}"' if field == "home" else str(v) for v in random.sample(values, 2))
        kind = "string" if field == "home" else "real"
        return (
            f'<SimpleSetPredicate field="{field}" '
            f'booleanOperator="{random.choice(["isIn", "isNotIn"])}">'
            f'<Array n="2" type="{kind}">{items}</Array></SimpleSetPredicate>'
        )
    orders = ["lessThan", "lessOrEqual", "greaterThan", "greaterOrEqual"] * (field != "home")
    return simple(field, random.choice(["equal", "notEqual", *orders]), random.choice(values))


def _random_scorecard(random, **treatments):
    def of(field):
        tests = [simple(field, "isMissing")] * (random.random() < 0.5)
        tests += [_predicate(random, field) for _ in range(random.randint(3, 5))]
        tests += ["<True/>"] * (random.random() < 0.6)
        return characteristic(field, *((random.randint(-200, 200) / 8, test) for test in tests))

    return scorecard(of("age"), of("home"), base=random.randint(0, 500), **treatments)


def random_document(seed):
    """Attributes that overlap and leave gaps, with accounts on and beside each value they name."""
    random = Random(seed)
    if seed % 4 == 3:
        segments = [
            (name, _predicate(random, field), _random_scorecard(random))
            for name, field in (("a", "income"), ("b", "home"), ("c", "age"))
        ]
        text = document(segmented(*segments))
    elif seed % 4 == 2:
        treatments = ["", 'invalidValueTreatment="asMissing"', 'invalidValueTreatment="asIs"']
        age = random.choice(treatments) + random.choice(
            [
                ' missingValueReplacement="25"',
                ' outliers="asExtremeValues" lowValue="0.5" highValue="30"',
                ' outliers="asMissingValues" lowValue="0.5" highValue="30"',
            ]
        )
        # pypmml reads an unlisted category as missing even under asIs.
        text = document(
            _random_scorecard(random, age=age, home=random.choice(treatments[:2])),
            age='<Interval closure="closedOpen" leftMargin="-9" rightMargin="40"/>',
            home="".join(f'<Value value="{text}"/>' for text in WORDS[:3]),
        )
    else:
        text = document(_random_scorecard(random))
    numbers = [None, *(float(value + step) for value in NUMBERS for step in (-0.25, 0, 0, 0.25))]
    columns = {"age": numbers, "income": numbers, "home": [*WORDS, "new", None]}
    return text, pl.DataFrame(
        {name: random.choices(content, k=80) for name, content in columns.items()}
    )
