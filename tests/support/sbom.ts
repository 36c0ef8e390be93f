/** Files that give a web app one package, pkg:npm/a@1.0.0. */
export const NPM_PACKAGE = { "root/app/node_modules/a/package.json": { name: "a", version: "1.0.0" } };

export const purls = ({ components }) => components.map(({ purl }) => purl);
