"""What a campaign's folder stores: the plan in `campaign.json`, and a record for each job in `jobs/`."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from .._errors import ConfigError
from .._storage.folder import Folder, read_stored

PLAN = "campaign.json"
JOBS = "jobs"
FORMAT = 1


@dataclass(frozen=True)
class CampaignPlan:
    """Written before the first job starts. `jobs` holds each one's overrides, such as `seed=1`."""

    arguments: list[str]
    plugins: list[str]
    directory: str
    jobs: list[list[str]]

    @classmethod
    def read(cls, folder: Path) -> "CampaignPlan":
        try:
            return cls(**read_stored(folder / PLAN, FORMAT))
        except TypeError as error:
            raise ConfigError(f"{folder / PLAN} is damaged. Restore it from a copy.") from error

    def write(self, folder: Path) -> None:
        Folder(folder).write_json(PLAN, {"format": FORMAT} | asdict(self))

    @property
    def scenarios(self) -> list[str]:
        """The distinct values of `scenario`. It is empty if the jobs leave that to the configuration."""
        return list(dict.fromkeys(name for job in self.jobs if (name := by_option(job).get("scenario"))))


@dataclass(frozen=True)
class Risk:
    """A job's part in a total. `confidence` and `limit` are the total's."""

    exposure: float
    confidence: float
    limit: float | None


@dataclass(frozen=True)
class JobRecord:
    """Written as the job starts, and again with its exit `code`.

    `folder` is relative to the campaign's. `configured` has, as text, each option that resuming must not change.
    """

    overrides: list[str]
    folder: str
    scenario: str
    risk: Risk | None = None
    code: int | None = None
    error: str | None = None
    configured: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, campaign: Path, number: int) -> "JobRecord | None":
        if not (path := campaign / JOBS / f"{number}.json").exists():
            return None
        content = read_stored(path, FORMAT)
        try:
            content["risk"] = content["risk"] and Risk(**content["risk"])
            return cls(**content)
        except (KeyError, TypeError) as error:
            raise ConfigError(f"{path} is damaged. Restore it from a copy.") from error

    def write(self, campaign: Path, number: int) -> None:
        (campaign / JOBS).mkdir(exist_ok=True)
        Folder(campaign / JOBS).write_json(f"{number}.json", {"format": FORMAT} | asdict(self))


def by_option(overrides: list[str]) -> dict[str, str]:
    return {key.lstrip("+"): value for key, _, value in (override.partition("=") for override in overrides)}
