import { DatabaseSync } from "node:sqlite";
import { zstdCompressSync } from "node:zlib";
import { packTar } from "modern-tar";

export const DATABASE = "root/var/db/pkg/local.sqlite";

/** pkg's database for `{name: version}`. A version may be followed by a space and its repository, or by `-` for none. */
export function pkgDatabase(packages, files = {}, { installed = null } = {}) {
  const path = Deno.makeTempFileSync();
  const database = new DatabaseSync(path);
  database.exec(`BEGIN; CREATE TABLE packages (id, origin, name, version, arch, time); CREATE TABLE licenses (id, name);
    CREATE TABLE pkg_licenses (package_id, license_id); CREATE TABLE deps (name, package_id);
    CREATE TABLE annotation (annotation_id, annotation); CREATE TABLE pkg_annotation (package_id, tag_id, value_id);
    CREATE TABLE files (path, package_id); CREATE TABLE directories (path);
    INSERT INTO annotation VALUES (-1, 'repository')`);
  for (const [id, [name, text]] of Object.entries(packages).entries()) {
    const [version, repository = "Ports"] = text.split(" ");
    database.prepare("INSERT INTO packages VALUES (?, ?, ?, ?, 'FreeBSD:15:amd64', ?)").run(
      id,
      `misc/${name}`,
      name,
      version,
      installed,
    );
    for (const file of files[name] ?? []) {
      if (file.endsWith("/")) database.prepare("INSERT INTO directories VALUES (?)").run(file.slice(0, -1));
      else database.prepare("INSERT INTO files VALUES (?, ?)").run(file, id);
    }
    if (repository === "-") continue;
    database.prepare("INSERT INTO annotation VALUES (?, ?)").run(id, repository);
    database.prepare("INSERT INTO pkg_annotation VALUES (?, -1, ?)").run(id, id);
  }
  database.exec("COMMIT");
  database.close();
  const bytes = Deno.readFileSync(path);
  Deno.removeSync(path);
  return bytes;
}

/** A VuXML document. Each entry is `[id, package, first good version, CVEs, topic]`. */
export function vuxml(entries) {
  const vulns = entries.map(([id, name, fixed, cves = [], topic = `${name} -- a flaw`]) =>
    `<vuln vid="${id}"><topic>${topic}</topic><affects><package><name>${name}</name><range><lt>${fixed}</lt></range></package></affects>
     <references>${
      cves.map((cve) => `<cvename>${cve}</cvename>`).join("")
    }</references><dates><entry>2026-01-02</entry></dates></vuln>`
  );
  return `<?xml version="1.0"?><vuxml xmlns="http://www.vuxml.org/apps/vuxml-1">${vulns.join("\n")}</vuxml>`;
}

/** A repository's packagesite.pkg, or data.pkg, for `{name: version}` or `{name: entry}`. `fillers` adds as many other packages of a real entry's size. */
export async function catalogue(packages, fillers = 0, file = "packagesite.yaml") {
  const others = Array.from({ length: fillers }, (_, n) => ({
    name: `filler${n}`,
    version: `1.${n}`,
    desc: Array.from({ length: 12 }, () => crypto.randomUUID()).join(" ") + " and a description".repeat(70),
  }));
  const lines = [
    ...others,
    ...Object.entries(packages).map(([name, own]) =>
      typeof own === "string" ? { name, version: own } : { name, ...own }
    ),
  ].map((line) => JSON.stringify(line));
  const text = file === "data"
    ? `{"groups":[{"name":"{\\""}],"packages":[${lines}],"expired_packages":[{"name":"expired","reason":"old"}]}`
    : `${lines.join("\n")}\n`;
  const member = (name, text) => ({ header: { name, size: text.length, type: "file" }, body: text });
  return zstdCompressSync(
    await packTar([member(`${file}.sig`, "x"), member(file, text)]),
  );
}

/** A loopback web server for `files`, by path. A number is a status. It honours ETags, and lists its `requests`. */
export function serveFiles(files, options = {}) {
  const requests = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, ...options }, async (request) => {
    const { pathname } = new URL(request.url);
    const given = files[pathname] ?? 404;
    const body = typeof given === "function" ? await given(request) : given;
    let response = body instanceof Response
      ? body
      : typeof body === "number"
      ? new Response(null, { status: body })
      : undefined;
    if (!response) {
      const etag = `"${new Uint8Array(await crypto.subtle.digest("SHA-1", await new Response(body).bytes())).toHex()}"`;
      response = request.headers.get("if-none-match") === etag
        ? new Response(null, { status: 304 })
        : new Response(body, { headers: { etag } });
    }
    requests.push({ path: pathname, status: response.status, authorization: request.headers.get("authorization") });
    return response;
  });
  server.unref();
  return { url: `http://127.0.0.1:${server.addr.port}`, files, requests };
}

/** The files that make an image a FreeBSD system whose repository `Ports` is under `url`. */
export function systemFiles(url, release = "15.0-RELEASE-p1") {
  return {
    "root/bin/freebsd-version": `#!/bin/sh\nUSERLAND_VERSION="${release}"\n`,
    "root/etc/pkg/FreeBSD.conf":
      `Ports: {\n  url: "pkg+${url}/\${ABI}/quarterly",\n  mirror_type: "srv",\n  enabled: yes\n}\n`,
  };
}
