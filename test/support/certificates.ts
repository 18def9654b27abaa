/** A throwaway authority, and a certificate that it has signed for loopback. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";

export function makeCertificates(folder, name) {
  const [ca, caKey, cert, key] = ["ca.pem", "ca.key", "cert.pem", "cert.key"].map((file) =>
    join(folder, `${name}-${file}`)
  );
  const issue = (line) =>
    execFileSync(
      "openssl",
      `req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 ${line}`.split(" "),
      { stdio: "pipe" },
    );
  issue(`-subj /CN=${name} -keyout ${caKey} -out ${ca}`);
  issue(
    `-subj /CN=weft -keyout ${key} -out ${cert} -CA ${ca} -CAkey ${caKey} ` +
      "-addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,DNS:localhost",
  );
  return { ca, cert, key };
}
