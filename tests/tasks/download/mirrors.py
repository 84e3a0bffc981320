"""The public data centres, each played by a server on loopback.

with Mirrors(tmp_path / "mirrors") as mirrors:
    mirrors.publish_2020_001(real_days / "2020-001")
    mirrors["bkg"].fault = status(503, times=1)       # the faults are in servers.py
    mirrors.settings()                                # DownloadSettings; or mirrors.toml() for --config
"""

import json
from contextlib import ExitStack
from urllib.parse import urlsplit

import ncompress

from ionogim.tasks.download.public import catalogue
from ionogim.tasks.download.transport import hosts
from ionogim.tasks.runtime.tables import DownloadSettings
from tests.tasks.download.servers import FtpServer, WebServer

LISTINGS = {"aiub": None, "cddis": "cddis", "ga": "s3"}
# Only a host that is meant to stall may ever time out, however busy the machine is.
QUICK = {"timeout_s": 60.0, "backoff_s": 0.01}


def assert_loopback(settings):
    for source in catalogue.sources(settings):
        for url in filter(None, (source.base_url, source.login_url)):
            assert "://" not in url or urlsplit(url).hostname in ("127.0.0.1", "localhost"), source.name


class Mirrors(ExitStack):
    """A server for each of the catalogue's sources, and one for the Earthdata login.

    With ``only``, the other sources are switched off, and point at loopback all the same.
    """

    def __init__(self, root, only=None):
        super().__init__()
        self.root, self.servers = root, {}
        self.login = self.web("login", host="localhost")
        self._all = catalogue.sources(DownloadSettings())
        for source in self._all:
            if only is not None and source.name not in only:
                continue
            if source.base_url.startswith("ftp://"):
                self.servers[source.name] = self.enter_context(FtpServer(root / source.name))
            else:
                self.servers[source.name] = self.web(source.name, LISTINGS.get(source.name, "index"))
        self.callback(forget_hosts)

    def __getitem__(self, name):
        return self.servers[name]

    def web(self, folder, listing="index", host="127.0.0.1"):
        """One more server, such as the target of a redirect."""
        return self.enter_context(WebServer(self.root / folder, listing, host))

    def table(self, **changes):
        """The ``[download]`` table."""
        sources = {
            source.name: {
                "enabled": source.name in self.servers,
                "base_url": self.servers.get(source.name, self.login).url,
                **({"login_url": self.login.url} if source.login_url else {}),
            }
            for source in self._all
        }
        table = QUICK | changes | {"sources": sources | changes.get("sources", {})}
        assert_loopback(DownloadSettings(**table))
        return table

    def settings(self, **changes):
        return DownloadSettings(**self.table(**changes))

    def first(self, name):
        """The change of settings by which this mirror is asked first, however quick the others are."""
        return {"sources": {name: {"base_url": self[name].url, "first": True}}}

    def toml(self, **changes):
        table = self.table(**changes)
        sections = {f"download.sources.{name}": keys for name, keys in table.pop("sources").items()}
        return "".join(
            f"[{title}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
            for title, keys in {"download": table, **sections}.items()
        )

    @property
    def transfers(self):
        """Every file sent since ``reset``."""
        return [(name, path) for name, server in self.servers.items() for path in server.transfers]

    @property
    def requests(self):
        return [(name, path) for name, server in self.servers.items() for path, _ in server.requests]

    def reset(self):
        """As if a new process began."""
        forget_hosts()
        for server in self.servers.values():
            server.requests.clear()
            server.transfers.clear()

    def publish_2020_001(self, folder, observations=("bkg",)):
        """Lay out that day's files as the archives hold them; stations go to the mirrors named, in turn."""
        stations = {
            "cddis": "data/daily/2020/001/20d", "bkg": "obs/2020/001", "cas": "data/igs/2020/001",
            "ga": "public/daily/2020/001", "sopac": "rinex/2020/001", "whu": "data/daily/2020/001/20d",
        }  # fmt: skip
        files = sorted(file for file in folder.iterdir() if ".crx" in file.name or ".20o" in file.name)
        for index, file in enumerate(files):
            mirror = observations[index % len(observations)]
            self[mirror].put(f"{stations[mirror]}/{file.name}", file.read_bytes())
        for name, (mirror, path) in {
            "COD20863.EPH.Z": ("aiub", "CODE/2020/"),
            "codg0010.20i.Z": ("aiub", "CODE/2020/CODG0010.20I.Z"),
            "P1C12001.DCB.Z": ("aiub", "CODE/2020/"),
            "P1P22001_ALL.DCB.Z": ("aiub", "CODE/2020/"),
            "P2C22001_RINEX.DCB": ("aiub", "CODE/2020/P2C22001_RINEX.DCB.Z"),
            "brdc0010.20n.gz": ("bkg", "BRDC/2020/001/"),
            "WUM0MGXFIN_20200010000_01D_15M_ORB.SP3.gz": ("ign", "products/mgex/2086/"),
        }.items():
            if mirror in self.servers and (folder / name).exists():
                data = (folder / name).read_bytes()
                packed = ncompress.compress(data) if name.endswith(".DCB") else data
                self[mirror].put(path + name * path.endswith("/"), packed)


def forget_hosts():
    """Ports are used again, so one test's dead host must not be the next one's."""
    hosts._hosts.clear()
