import { labTest, SERVE_POLITELY, webApp } from "../support/lab.ts";

const USERMOD = `sed -i /^bsd:/d /etc/passwd; echo "bsd:x:$PUID:$PGID::/:/bin/sh" >>/etc/passwd
chown -R "$PUID:$PGID" /config`;

/** A project with a stack, and a way to give it a new release whose start runs a script. */
function stackApp(cit, { app, ...helpers }) {
  const project = webApp({ cit: { compose: true, port: 8080, health: "/", wait: 60, ...cit } });
  const own = { image: `${project.name}:build`, ports: ["8080:8080"], volumes: ["config:/config", "/anonymous"] };
  project.write({
    Containerfile: `FROM localhost/lab-base\nCOPY root start/serve /\nRUN echo bsd:x:5:5::/:/bin/sh >>/etc/passwd
VOLUME /declared\nCMD . /start.sh\n`,
    ".daemonless/compose.yaml": { services: { ...helpers, app: { ...own, ...app } }, volumes: { config: null } },
  });
  return (version, script = "") =>
    project.write({
      "root/app/version": version,
      "start/serve/start.sh": `${script}\necho ${version} >/config/format\n${USERMOD}\n${SERVE_POLITELY}`,
    });
}

const environment = ["PUID=1001", "PGID=1002"];

labTest("a stack keeps its data through every round, also in a helper without a volume", async () => {
  const db = `mkdir -p /www/cgi-bin; cd /www/cgi-bin
    printf '#!/bin/sh\\necho $$QUERY_STRING >/www/note; echo\\n' >note; chmod +x note; ${SERVE_POLITELY}`;
  const release = stackApp({
    restart: true,
    upgrade: true,
    seed: [
      { tcp: 8081, send: "GET /cgi-bin/note?kept HTTP/1.0\r\n\r\n", expect: "200" },
      { exec: ["sh", "-c", "echo mine | tee /anonymous/a >/declared/b"] },
    ],
    checks: [
      { tcp: 8081, send: "GET /note HTTP/1.0\r\n\r\n", expect: "kept" },
      { exec: ["cat", "/anonymous/a", "/declared/b"], output: "mine\\nmine" },
    ],
  }, {
    db: { image: "localhost/lab-base", ports: ["8081:8080"], command: ["sh", "-c", db] },
    once: { image: "localhost/lab-base", command: ["mkdir", "/once"], depends_on: ["db"] },
    app: { environment, depends_on: { once: { condition: "service_completed_successfully" } } },
  });
  await release("1.0").ok("build --push --force");
  await release("1.1").ok("ci-run", /pushed .*:1\.1/, /re-chown, restart, upgrade/);
});

labTest("a stack that cannot start on old data is not published", async () => {
  const release = stackApp({ upgrade: true }, {});
  await release("1.0").ok("build --push --force");
  await release("1.1", "! grep -qs 1.0 /config/format || exit 4")
    .fails(
      "ci-run",
      /on the data of the published 1\.0.*service app, which exited with code 4/,
      /^(?![^]*pushed ghcr)/,
    );
});

labTest("a stack that fails with another PUID is not published", async () => {
  await stackApp({}, { app: { environment } })("1.0", '[ "$PUID" = 1001 ] || exit 5')
    .fails("ci-run", /with another PUID.*service app, which exited with code 5/, /^(?![^]*pushed ghcr)/);
});
