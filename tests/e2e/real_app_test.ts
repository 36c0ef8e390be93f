import assert from "node:assert/strict";
import { FORM_CIT } from "../support/guide_examples.ts";
import { GHCR, labTest, NEEDS_CURRENT, podman } from "../support/lab.ts";
import { serveFiles } from "../support/packages.ts";
import { CONFIG, Project } from "../support/project.ts";
import { followGuide } from "../support/scaffolds.ts";
import { sh } from "../support/shell.ts";

/** What the guide's Containerfile needs of FreeBSD. The lab's image has bash and git already. */
const TOOLS = {
  pkg: '#!/bin/sh\ncase "$*" in "install -y bash git" | "clean -ay") ;; *) exit 64;; esac\n',
  fetch: '#!/bin/sh\n[ "$1" = -qo ] || exit 64\nexec wget -qO "$2" "$3"\n',
};

labTest("the guide to a real app publishes Gitea, follows its upstream, and takes the guide's form login", async () => {
  await sh("lab-image git gitea-1.25.5");
  const base = "ghcr.io/daemonless/base-exec:15.1";
  const Containerfile = "FROM localhost/lab-git\nCOPY --from=localhost/lab-gitea-1.25.5 / /\nCOPY pkg fetch /bin/\n";
  await podman("build", "-q", "-t", base, new Project({ ...TOOLS, Containerfile }).dir);
  await podman("push", "--creds=lab-user:lab-ghcr-token", base);
  const [version] = /\d[\d.]+/.exec(await podman("run", "--rm", "--entrypoint=/opt/app/bin/gitea", base, "--version"));
  const { url, files } = serveFiles({
    "/gitea/version.json": JSON.stringify({ latest: { version } }),
    [`/gitea/${version}/gitea-${version}-freebsd14-amd64`]: '#!/bin/sh\nexec /opt/app/bin/gitea "$@"\n',
  });
  const home = new Project();
  const { stderr } = await followGuide("real-app", { cwd: home.dir, replace: { "https://dl.gitea.com": url } });
  assert.match(stderr, /seed, checks[^]*restart/);
  assert.deepEqual(stderr.match(/passed in health mode/g).length, 2);
  files["/gitea/version.json"] = '{"latest": {"version": "9.0.0"}}';
  home.env = { ...GHCR, DBUILD_REGISTRY: "ghcr.io/example" };
  assert.match((await home.ok("-C gitea outdated")).stdout, /is outdated\n +upstream: .*9\.0\.0/);

  const testWith = (cit) =>
    home.write({ [`gitea/${CONFIG}`]: { cit: { ...cit, settle: 0, upgrade: false, puid: false } } });
  await testWith(FORM_CIT).ok("-C gitea test", /check "Ada sees her notes"[^]*restart/);
  const wrongPassword = JSON.parse(JSON.stringify(FORM_CIT).replace("--password=a-long", "--password=another"));
  await testWith({ ...wrongPassword, wait: 10 }).fails("-C gitea test", /POST .user.login: it got the login page/);
  await home.ok("-C gitea prune --yes");
}, NEEDS_CURRENT);
