from hypothesis import given
from hypothesis import strategies as st

from controller.protocol.topics import InputTopics, Topics, encode_id


def test_only_what_mqtt_cannot_carry_is_encoded():
    assert encode_id("a/b+c#d%e f\n\u00a0\uffff") == "a%2Fb%2Bc%23d%25e%20f%0A%C2%A0%EF%BF%BF"
    assert encode_id("2001:db8::1-Zürich_$.") == "2001:db8::1-Zürich_$."


@given(st.text(min_size=1))
def test_any_name_comes_back_from_its_topic(name):
    topics = Topics("a/b", InputTopics(neighbors="mesh/{node}/seen"))
    assert topics.node_of_weights(topics.weights(name)) == name
    for kind in ("link_state", "neighbors"):
        assert topics.classify(topics.input(kind, name)) == (kind, (name,))
