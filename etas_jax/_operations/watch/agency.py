"""Who publishes a site."""

from dataclasses import dataclass, field

from etas_jax._report.language import Language


@dataclass(frozen=True)
class Agency:
    """`url` is the site's own public address, and ends with a slash. `logo` is a file's name on the site and its bytes.

    `advice` on safety is by language code, with "" for any other.
    """

    name: str | None = None
    logo: tuple[str, bytes] | None = None
    contact: str | None = None
    url: str | None = None
    homepage: str | None = None
    advice: dict[str, str] = field(default_factory=dict)

    def advises(self, say: Language) -> str | None:
        wanted = (say.code, say.code.split("_")[0], "")
        return next((self.advice[code] for code in wanted if code in self.advice), None)

    def address(self, path: str) -> str:
        """Of a file of the site. It is relative while the site's own is not known."""
        return f"{self.url or ''}{path}"
