import http from "node:http";
import https from "node:https";
import { LAB } from "./lab.ts";

const ca = Deno.readTextFileSync(`${LAB}/ca.crt`);
const INDEX = "application/vnd.oci.image.index.v1+json";
const ACCEPT = ["oci.image.manifest.v1", "oci.image.index.v1", "docker.distribution.manifest.v2"]
  .map((type) => `application/vnd.${type}+json`).join(",");

/** Reads back what one of the lab's registries holds, without any of the tools under test. */
class Registry {
  constructor(host, login) {
    this.host = host;
    this.authorization = `Basic ${btoa(login)}`;
  }

  async #authorize(project, client) {
    if (this.host !== "quay.io") return this.authorization;
    const url = `https://quay.io:5001/token?scope=repository:org/${project.name}:pull`;
    return `Bearer ${
      (await (await fetch(url, { client, headers: { authorization: this.authorization } })).json()).token
    }`;
  }

  async get(project, path) {
    using client = Deno.createHttpClient({ caCerts: [ca] });
    const headers = { authorization: await this.#authorize(project, client), accept: ACCEPT };
    const response = await fetch(`https://${this.host}/v2/org/${project.name}/${path}`, { client, headers });
    const body = await response.json();
    return response.ok ? { ...body, digest: response.headers.get("docker-content-digest") } : undefined;
  }

  /** Any second release keeps the first under a tag, which is listed only `withPrevious`. */
  async tags(project, { withPrevious = false } = {}) {
    const tags = (await this.get(project, "tags/list"))?.tags ?? [];
    return tags.filter((tag) => withPrevious || !tag.startsWith("dbuild-previous.")).sort();
  }

  manifest(project, tag) {
    return this.get(project, `manifests/${tag}`);
  }

  /** Each tag with its digest. */
  async digests(project) {
    const tags = await this.tags(project);
    return Object.fromEntries(
      await Promise.all(tags.map(async (tag) => [tag, (await this.manifest(project, tag)).digest])),
    );
  }

  /** The lines of its access log that concern a project. */
  requests(project) {
    return Deno.readTextFileSync(`${LAB}/${this.host}/access.log`).split("\n").filter((line) =>
      line.includes(`/org/${project.name}/`)
    );
  }
}

export const ghcr = new Registry("ghcr.io", "lab-user:lab-ghcr-token");
export const quay = new Registry("quay.io", "lab-robot:lab-quay-token");
export const hub = new Registry("docker.io", "lab-hub:lab-hub-token");

/** dbuild writes tags itself over HTTPS, and through skopeo to an insecure registry. */
export const WAYS = ["https", "skopeo"];

/**
 * A way to ghcr.io on which `fault(request)` may answer with a status, `{status, body, headers}`, "reset" or "hang".
 * With "lose" the request goes through, and its answer is a 500. Returns its DBUILD_REGISTRY.
 */
export async function faultyRegistry(fault, way = "skopeo") {
  const client = Deno.createHttpClient({ caCerts: [ca] });
  const forward = async ({ method, url, headers: { host: _, ...headers } }, chunks) => {
    const body = chunks.length > 0 ? await new Blob(chunks).bytes() : undefined;
    for (const name of ["connection", "transfer-encoding", "content-length"]) delete headers[name];
    const answer = await fetch(`https://ghcr.io${url}`, { method, headers, body, client, redirect: "manual" });
    const location = answer.headers.get("location")?.replace("https://ghcr.io", "");
    return {
      status: answer.status,
      headers: { ...Object.fromEntries(answer.headers), ...location && { location } },
      body: await answer.bytes(),
    };
  };
  const answerTo = async (request, { verdict, chunks }) => {
    if (verdict && verdict !== "lose" && !verdict.add) {
      const { status = verdict, body, headers } = verdict;
      return {
        status,
        headers: { "retry-after": "0", "content-type": "application/json", ...headers },
        body: JSON.stringify(body),
      };
    }
    const answer = await forward(request, chunks);
    return verdict === "lose" ? { status: 500 } : { ...answer, headers: { ...answer.headers, ...verdict?.add } };
  };
  const handle = (request, response) => {
    const verdict = fault(request);
    if (verdict === "hang") return;
    if (verdict === "reset") return request.once("data", () => request.socket.destroy());
    const chunks = [];
    request.on("error", () => {}).on("data", (chunk) => chunks.push(chunk)).on("end", async () => {
      const { status, headers, body } = await answerTo(request, { verdict, chunks }).catch(() => ({ status: 502 }));
      // Deno's node:http now and then misses the next request on a connection that is kept alive.
      response.writeHead(status, { ...headers, connection: "close" }).end(body);
    });
  };
  const [cert, key] = ["crt", "key"].map((ending) => Deno.readTextFileSync(`${LAB}/tls.${ending}`));
  const server = way === "https" ? https.createServer({ cert, key }, handle) : http.createServer(handle);
  await new Promise((resolve) => server.unref().listen(0, "127.0.0.1", resolve));
  const host = `127.0.0.1:${server.address().port}`;
  if (way === "https") Deno.symlinkSync("ghcr.io", `/etc/containers/certs.d/${host}`);
  else {Deno.writeTextFileSync(
      "/etc/containers/registries.conf",
      `[[registry]]\nlocation = "${host}"\ninsecure = true\n`,
      { append: true },
    );}
  return `${host}/org`;
}

/** A way to ghcr.io that adds the referrers API of OCI 1.1, which Debian's registry lacks. Returns its DBUILD_REGISTRY. */
export function registryWithReferrers() {
  const referrers = new Map();
  return faultyRegistry((request) => {
    const [, repository, kind, at] = /^\/v2\/(.+)\/(manifests|referrers)\/([^?]+)/.exec(request.url) ?? [];
    if (kind === "referrers") {
      const manifests = [...referrers.values()].filter(({ of }) => of === `${repository}@${at}`).map(({ entry }) =>
        entry
      );
      return {
        status: 200,
        headers: { "content-type": INDEX },
        body: { schemaVersion: 2, mediaType: INDEX, manifests },
      };
    }
    if (request.method === "DELETE" && referrers.delete(at)) return 202;
    if (request.method !== "PUT" || !at?.startsWith("sha256:")) return;
    const add = {};
    let text = "";
    request.on("data", (chunk) => text += chunk).on("end", () => {
      const { subject, mediaType, artifactType, annotations } = JSON.parse(text);
      if (!subject) return;
      add["oci-subject"] = subject.digest;
      referrers.set(at, {
        of: `${repository}@${subject.digest}`,
        entry: { mediaType, digest: at, size: text.length, artifactType, annotations },
      });
    });
    return { add };
  }, "https");
}
