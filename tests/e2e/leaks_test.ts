// No secret is published, and an image without one is.

import assert from "node:assert/strict";
import { GHCR, labTest, webApp } from "../support/lab.ts";
import { ghcr } from "../support/registry.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
const KEY = "k7Qw29xLp04ZrTv8";
const STORE = "RUN --mount=type=secret,id=github_token cp /run/secrets/github_token";

function app(steps, { before = "", config = {} } = {}) {
  const project = webApp(config, { env });
  return project.write({ Containerfile: `${before}${project.read("Containerfile")}${steps}\n` });
}

async function refuses(project, line, ...causes) {
  const { stderr } = await project.fails(line, /is not published, because it holds a secret/, ...causes);
  for (const secret of [KEY, GHCR.GITHUB_TOKEN]) assert.ok(!stderr.includes(secret));
  assert.deepEqual(await ghcr.tags(project), []);
}

labTest("a token in a deleted file is refused, also from the cache and by a push that never had it", async () => {
  const project = app(`${STORE} /.netrc\nRUN rm /.netrc`);
  await project.ok("build", /GITHUB_TOKEN in \/\.netrc/, { env: { GITHUB_TOKEN: KEY } });
  await refuses(project, "push --force", /GITHUB_TOKEN in \/\.netrc/);
  await refuses(project, "build --push --force", /GITHUB_TOKEN in \/\.netrc/);
});

labTest("a secret argument in the history is refused by a push without it", async () => {
  const project = app("ARG NPM_TOKEN\nRUN true");
  await project.ok(`build --build-arg NPM_TOKEN=${KEY}`);
  const cause = /--build-arg NPM_TOKEN in line \d+ of the history/;
  await refuses(project, "push --force", cause);
});

labTest("a push finds its own token in an image whose build did not know it", async () => {
  const project = app("COPY notes /").write({ notes: GHCR.GITHUB_TOKEN });
  await project.ok("build", { env: { GITHUB_TOKEN: "" } });
  await refuses(project.write({ notes: "" }), "push --force", /GITHUB_TOKEN in \/notes/);
});

labTest("the checkout's secrets are refused in split layers too, until they are ignored", async () => {
  const project = app("COPY . /src", { config: { build: { split_layers: true } } });
  await project.write({ "app/.env": "API_KEY=public-demo-0123\n" }).commit();
  const header = `[http]\n\textraheader = AUTHORIZATION: basic ${btoa("x-access-token:of-another-job")}\n`;
  project.write({ ".env": `API_KEY=${KEY}\n`, ".git/config": project.read(".git/config") + header });
  await refuses(
    project,
    "ci-run",
    /API_KEY of \.env in \/src\/\.env/,
    /login of \.git\/config in \/src\/\.git\/config/,
  );
  await project.write({ ".containerignore": ".git/config\n.env\n" }).ok("ci-run");
});

labTest("a secret may stay in a builder stage, unless that is stored with it", async () => {
  const stage = (step) => `FROM localhost/lab-base AS first\nARG NPM_TOKEN\nRUN mkdir /out; touch /out/app\n${step}\n`;
  const steps = "ARG VERSION\nRUN --mount=type=bind,from=first,source=/out,target=/mnt cp /mnt/app /built";
  const stored = app(steps, { before: stage(`${STORE} /out/token`), config: { build: { reuse_stages: ["first"] } } });
  await refuses(stored, "ci-run", /\/out\/token of the stored stage first/);
  await app(steps, { before: stage(`${STORE} /out/token; echo $NPM_TOKEN > /out/npmrc`) })
    .ok(`ci-run --build-arg NPM_TOKEN=${KEY} --build-arg VERSION=3f786850e387550fdab8`);
});
