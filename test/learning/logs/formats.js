// One request, as each kind of server logs it.
const iso = (at) => new Date(at).toISOString();
const AGENT = 'Mozilla/5.0 (X11; Linux)';

function w3cParts({ at, url }) {
  const [path, query = '-'] = url.split('?');
  return [iso(at).slice(0, 10), iso(at).slice(11, 19), path, query];
}

function commonTime(at) {
  const [, day, month, year, clock] = new Date(at).toUTCString().split(' ');
  return `${day}/${month}/${year}:${clock}`;
}

/** Each is `[the file's first lines, a request's line]`. */
export const FORMATS = {
  ALB: [
    '',
    ({ at, ip, url, status }) =>
      `h2 ${iso(at).replace('Z', '000Z')} app/shop/1f ${ip}:${at % 60_000} 10.1.0.9:80 0.000 0.020 0.000 ${status} ${status} 90 512 "GET https://shop.example:443${url} HTTP/2.0" "${AGENT}" - - arn:x "Root=1-2" "shop.example" "-" 0 ${iso(at)} "forward" "-" "-"`,
  ],
  'Classic ELB': [
    '',
    ({ at, ip, url, status }) =>
      `${iso(at)} shop ${ip}:4000 - -1 -1 -1 ${status} 0 0 0 "GET http://shop.example:80${url} HTTP/1.1" "${AGENT}" - -`,
  ],
  CloudFront: [
    '#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs(User-Agent) cs-uri-query x-host-header time-taken\n',
    (request) => {
      const [date, time, path, query] = w3cParts(request).map((it) => it.replaceAll('%', '%25'));
      const { ip, status } = request;
      return `${date}\t${time}\tAMS1\t512\t${ip}\tGET\td1.cdn.example\t${path}\t${status}\t${encodeURI(AGENT)}\t${query}\tshop.example\t0.02`;
    },
  ],
  IIS: [
    '#Software: IIS\n#Date: 2025-03-04 10:00:00\n#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip cs(User-Agent) sc-status sc-substatus time-taken\n',
    (request) => {
      const [date, time, path, query] = w3cParts(request);
      return `${date} ${time} 10.1.0.9 GET ${path} ${query} 443 - ${request.ip} ${AGENT.replaceAll(' ', '+')} ${request.status} 0 120`;
    },
  ],
  Heroku: [
    '2025-03-04T09:59:00.000000+00:00 heroku[web.1]: State changed from starting to up\n',
    ({ at, ip, url, status }) =>
      `${iso(at).replace('Z', '000+00:00')} heroku[router]: at=info method=GET path="${url}" host=shop.example request_id=r${at} fwd="${ip},10.1.0.9" dyno=web.1 connect=0ms service=20ms status=${status} bytes=512 protocol=https`,
  ],
  HAProxy: [
    '',
    ({ at, ip, url, status }) =>
      `Mar  4 10:00:00 lb haproxy[7]: ${ip}:4000 [${commonTime(at)}.000] https~ api/web1 0/0/1/20/+21 ${status} 512 - - ---- 3/3/1/1/0 0/0 {shop.example|${AGENT}} {} "GET ${url} HTTP/1.1"`,
  ],
  Logstash: [
    '',
    ({ at, ip, url, status }) =>
      JSON.stringify({
        '@timestamp': iso(at),
        clientip: ip,
        verb: 'GET',
        request: url,
        response: `${status}`,
        bytes: 512,
      }),
  ],
  Filebeat: [
    '',
    ({ at, ip, url, status }) =>
      JSON.stringify({
        '@timestamp': iso(at),
        nginx: { access: { remote_ip: ip, method: 'GET', url, response_code: status } },
      }),
  ],
  'morgan short': [
    '',
    ({ ip, url, status }) => `${ip} - GET ${url} HTTP/1.1 ${status} 512 - 20.123 ms`,
  ],
};

export function logIn(format, requests) {
  const [head, line] = FORMATS[format];
  return `${head}${requests.map((it) => line({ status: 200, ...it })).join('\n')}\n`;
}
