// Issues the Bearer tokens of the lab's quay.io. Its one user may do anything; anyone may pull from public/.
import { createPrivateKey, sign } from "node:crypto";

const [cert, key] = ["crt", "key"].map((ending) => Deno.readTextFileSync(`${Deno.env.get("LAB")}/tls.${ending}`));
const LOGIN = `Basic ${btoa("lab-robot:lab-quay-token")}`;
const base64url = (bytes) => new Uint8Array(bytes).toBase64({ alphabet: "base64url", omitPadding: true });
const encode = (value) => base64url(new TextEncoder().encode(JSON.stringify(value)));

function token(access) {
  const now = Math.floor(Date.now() / 1000);
  const header = { typ: "JWT", alg: "ES256", x5c: [cert.replace(/-----.*?-----|\s/g, "")] };
  const claims = { iss: "lab", sub: "lab", aud: "quay.io", nbf: now - 60, iat: now, exp: now + 3600, access };
  const signed = `${encode(header)}.${encode(claims)}`;
  return `${signed}.${base64url(sign("sha256", signed, { key: createPrivateKey(key), dsaEncoding: "ieee-p1363" }))}`;
}

Deno.serve({ hostname: "10.99.0.4", port: 5001, cert, key, onListen() {} }, ({ url, headers }) => {
  const login = headers.get("authorization");
  if (login && login !== LOGIN) {
    return Response.json({ errors: [{ code: "UNAUTHORIZED", message: "Invalid Username or Password" }] }, {
      status: 401,
    });
  }
  const access = new URL(url).searchParams.getAll("scope").map((scope) => {
    const [type, name, actions] = scope.split(":");
    const allowed = (action) => login || (action === "pull" && name.startsWith("public/"));
    return { type, name, actions: actions.split(",").filter(allowed) };
  });
  return Response.json({ token: token(access), expires_in: 3600 });
});
