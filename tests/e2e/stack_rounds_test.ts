import assert from "node:assert/strict";
import { labTest, SERVE_POLITELY, useDefaults, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { sh } from "../support/shell.ts";

const USERMOD = `sed -i /^bsd:/d /etc/passwd; echo "bsd:x:$PUID:$PGID::/:/bin/sh" >>/etc/passwd
chown -R "$PUID:$PGID" /config`;

labTest("a stack keeps its data through every round, and is not published if old data or a PUID stops it", async () => {
  useDefaults();
  const cit = {
    compose: true,
    port: 8080,
    health: "/",
    settle: 0,
    wait: 8,
    seed: [
      { tcp: 8081, send: "GET /cgi-bin/note?kept HTTP/1.0\r\n\r\n", expect: "200" },
      { exec: ["sh", "-c", "echo mine | tee /anonymous/a >/declared/b"] },
    ],
    checks: [
      { tcp: 8081, send: "GET /note HTTP/1.0\r\n\r\n", expect: "kept" },
      { exec: ["cat", "/anonymous/a", "/declared/b"], output: "mine\\nmine" },
    ],
  };
  const project = webApp({ cit });
  const image = `${project.name}:build`;
  const release = (version, script = "") =>
    project.write({
      "root/app/version": version,
      "start/serve/start.sh": `${script}\necho ${version} >/config/format\n${USERMOD}\n${SERVE_POLITELY}`,
    });
  project.write({
    Containerfile:
      "FROM localhost/lab-base\nCOPY root start/serve /\nRUN echo bsd:x:5:5::/:/bin/sh >>/etc/passwd\nVOLUME /declared\nCMD . /start.sh\n",
    ".daemonless/compose.yaml": {
      services: {
        // It has no volume, and its job cannot be repeated.
        db: {
          image: "localhost/lab-base",
          ports: ["8081:8080"],
          command: [
            "sh",
            "-c",
            `mkdir -p /www/cgi-bin; cd /www/cgi-bin; printf '#!/bin/sh\\necho $$QUERY_STRING >/www/note; echo\\n' >note
            chmod +x note; ${SERVE_POLITELY}`,
          ],
        },
        setup: { image: "localhost/lab-base", command: ["mkdir", "/once"], depends_on: ["db"] },
        app: {
          image,
          ports: ["8080:8080"],
          environment: ["PUID=1001", "PGID=1002"],
          volumes: ["config:/config", "/anonymous"],
          depends_on: { setup: { condition: "service_completed_successfully" } },
        },
      },
      volumes: { config: null },
    },
  });
  await release("1.0").ok("build --push --force");
  await release("1.1").ok("ci-run", /pushed .*:1\.1/);
  console.log(JSON.stringify(project.json("cit-result.json")));

  project.write({ [CONFIG]: { cit: { ...cit, restart: false } } });
  const old = await release("1.2", "! grep -qs 1.1 /config/format || exit 4")
    .fails("ci-run", /on the data of the published 1\.1.*service app, which exited with code 4/);
  project.write({ [CONFIG]: { cit: { ...cit, restart: false, upgrade: false } } });
  const owned = await release("1.3", '[ "$PUID" = 1001 ] || exit 5')
    .fails("ci-run", /with another PUID.*service app, which exited with code 5/);
  for (const { stdout, stderr } of [old, owned]) assert.doesNotMatch(stdout + stderr, /pushed /);
});
