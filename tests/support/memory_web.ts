// A web in memory, in place of `fetch`: registries that follow the OCI distribution specification, and plain files.
import { createHash } from "node:crypto";

const INDEX = "application/vnd.oci.image.index.v1+json";
const LOGINS = { "ghcr.io": "user:ghcr-token", "registry-1.docker.io": "hub:hub-token" };

export const sha256 = (content) => `sha256:${createHash("sha256").update(content).digest("hex")}`;
const json = (value, init) => Response.json(value, init);
const error = (status, code) => json({ errors: [{ code, message: code }] }, { status });

/** One repository of a registry. */
class Repository {
  blobs = new Map();
  manifests = new Map();
  tags = new Map();

  addBlob(content) {
    this.blobs.set(sha256(content), content);
    return { digest: sha256(content), size: new Blob([content]).size };
  }

  /** Stores a manifest, unless something that it names is missing. */
  put(text, tag) {
    const { config, layers = [], manifests = [] } = JSON.parse(text);
    const isWhole = [config ?? [], layers].flat().every(({ digest }) => this.blobs.has(digest)) &&
      manifests.every(({ digest }) => this.manifests.has(digest));
    if (!isWhole) return undefined;
    this.manifests.set(sha256(text), text);
    if (tag) this.tags.set(tag, sha256(text));
    return sha256(text);
  }

  /** Stores an image without a tag, and returns its digest. */
  addImage({ config, layers, annotations }) {
    return this.put(JSON.stringify({
      schemaVersion: 2,
      mediaType: "application/vnd.oci.image.manifest.v1+json",
      config: { mediaType: "application/vnd.oci.image.config.v1+json", ...this.addBlob(config) },
      layers: layers.map((layer) => ({ mediaType: "application/vnd.oci.image.layer.v1.tar", ...this.addBlob(layer) })),
      annotations,
    }));
  }

  /** The version labels of the images under a tag. */
  versionsAt(tag) {
    const top = this.read(tag);
    const images = top ? top.manifests?.map(({ digest }) => this.read(digest)) ?? [top] : [];
    return images.map(({ config }) =>
      JSON.parse(this.blobs.get(config.digest)).config.Labels["org.opencontainers.image.version"]
    ).join();
  }

  /** The parsed manifest under a tag or digest. */
  read(at) {
    const digest = this.tags.get(at) ?? at;
    const text = this.manifests.get(digest);
    return text && { ...JSON.parse(text), digest, size: text.length };
  }

  referrers(digest) {
    // Parsing every manifest would slow the model down.
    const candidates = [...this.manifests].filter(([, text]) => text.includes(digest)).map(([at]) => this.read(at));
    return candidates.filter(({ subject }) => subject?.digest === digest)
      .map(({ mediaType, digest, size, artifactType, annotations }) => ({
        mediaType,
        digest,
        size,
        artifactType,
        annotations,
      }));
  }

  /** As a clean-up job does. Lists and indexes go on naming it. */
  delete(digest) {
    this.manifests.delete(digest);
    for (const [tag, held] of this.tags) if (held === digest) this.tags.delete(tag);
  }
}

export class MemoryWeb {
  #repositories = new Map();
  #fetch = globalThis.fetch;
  /** Plain documents, by address. A number is a status. */
  files = {};
  requests = [];
  /** A registry that anyone may read. */
  publicHost;
  /** May answer in the web's place, with a status or a response. With "lose" the request goes through, and fails. */
  fault = () => {};
  /** What differs between real registries. */
  quirks = { hasReferrers: false, claimsReferrers: false, digestTagIsImage: false, uploadsAt: "" };

  constructor() {
    globalThis.fetch = (url, init) => this.#answer(new URL(url), init);
  }

  [Symbol.dispose]() {
    globalThis.fetch = this.#fetch;
  }

  repository(name) {
    const key = name.replace(/^docker\.io/, "registry-1.docker.io");
    if (!this.#repositories.has(key)) this.#repositories.set(key, new Repository());
    return this.#repositories.get(key);
  }

  /** The requests that have stored or deleted something. */
  get writes() {
    return this.requests.filter(({ method, url }) =>
      method === "PUT" || (method === "DELETE" && url.includes("/manifests/"))
    );
  }

  /** Does what a program other than dbuild would do with one request, so that it can fail too. */
  async viaTool(method, url, effect) {
    const response = await this.#withFaults({ method, url }, () => (effect(), new Response()));
    return response.ok;
  }

  async #withFaults(request, serve) {
    this.requests.push(request);
    const verdict = await this.fault(request);
    if (verdict instanceof Response) return verdict;
    if (typeof verdict === "number") return error(verdict, "FAULT");
    const response = serve();
    this.afterEach?.(request);
    return verdict === "lose" ? error(400, "LOST") : response;
  }

  #answer(url, { method = "GET", headers = {}, body, signal }) {
    signal.throwIfAborted();
    const request = { method, url: url.href, authorization: headers.authorization };
    return this.#withFaults(request, () => {
      if (url.pathname.startsWith("/v2/")) return this.#serveRegistry(url, { ...request, body });
      const file = this.files[url.href] ?? 404;
      return typeof file === "number" ? new Response(null, { status: file }) : new Response(file);
    });
  }

  #serveRegistry(url, { method, authorization, body }) {
    const host = url.searchParams.get("for") ?? url.host;
    const isOpen = url.searchParams.has("for") || (host === this.publicHost && /GET|HEAD/.test(method));
    if (!isOpen && LOGINS[host] && authorization !== `Basic ${btoa(LOGINS[host])}`) {
      return json({}, { status: 401, headers: { "www-authenticate": 'Basic realm="memory"' } });
    }
    if (url.pathname === "/v2/") return json({});
    const [, name, kind, at] =
      /^\/v2\/(.+?)\/(manifests|blobs\/uploads|blobs|referrers|tags)\/(.*)$/.exec(url.pathname) ?? [];
    const repository = this.repository(`${host}/${name}`);
    if (kind === "manifests") return this.#serveManifest(repository, { method, at, body });
    if (kind === "blobs") return repository.blobs.has(at) ? new Response(repository.blobs.get(at)) : error(404, "BLOB");
    if (kind === "tags") {
      return repository.tags.size ? json({ tags: [...repository.tags.keys()] }) : error(404, "NAME_UNKNOWN");
    }
    if (kind === "referrers") {
      if (!this.quirks.hasReferrers) return error(404, "NOT_FOUND");
      return json({ schemaVersion: 2, mediaType: INDEX, manifests: repository.referrers(at) });
    }
    if (method === "PUT") repository.addBlob(body);
    const location = this.quirks.uploadsAt
      ? `${this.quirks.uploadsAt}${url.pathname}1?for=${host}`
      : `${url.pathname}1`;
    return new Response(null, { status: 202, headers: { location } });
  }

  #serveManifest(repository, { method, at, body }) {
    const { hasReferrers, claimsReferrers, digestTagIsImage } = this.quirks;
    if (method === "DELETE") return (repository.delete(at), new Response(null, { status: 202 }));
    if (method === "PUT") {
      if (!repository.put(body, at.startsWith("sha256:") ? undefined : at)) return error(400, "MANIFEST_INVALID");
      const subject = (hasReferrers || claimsReferrers) && JSON.parse(body).subject?.digest;
      return new Response(null, { status: 201, headers: subject ? { "oci-subject": subject } : {} });
    }
    const digest = digestTagIsImage && /^sha256-\w+$/.test(at) ? at.replace("-", ":") : repository.tags.get(at) ?? at;
    const text = repository.manifests.get(digest);
    if (!text) return error(404, "MANIFEST_UNKNOWN");
    return new Response(method === "HEAD" ? null : text, { headers: { "docker-content-digest": digest } });
  }
}
