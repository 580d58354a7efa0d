"""No way of writing a password reaches a message or a store."""

import pytest

from preposterior.errors import hide_passwords


@pytest.mark.parametrize(
    "text",
    [
        'password="SECRET"',
        "host=h password='x SECRET'",
        "Password = SECRET;",
        '{"user": "u", "password": "SECRET"}',
        "PWD={a;SECRET}",
        "?odbc_connect=PWD%3DSECRET",
        "jdbc:oracle:thin:scott/SECRET@h",
        'other="ftp://u:my SECRET@h"',
    ],
)
def test_a_password_is_hidden(text):
    assert "SECRET" not in hide_passwords(text)


def test_a_port_is_no_password():
    text = '"http://host:8080/a b@c"'
    assert hide_passwords(text) == text
