// Drawing a scene with WebGL.

const VERTEX_SHADER = `
  attribute vec3 position;
  attribute vec4 colour; // or a place in the texture
  uniform vec3 eye;
  uniform mat3 axes;
  uniform vec2 focal;
  uniform float near, pointSize;
  varying vec4 tint;
  void main() {
    vec3 local = (position - eye) * axes;
    gl_Position = vec4(focal * local.xy, local.z - 2.0 * near, local.z); // no far plane
    gl_PointSize = max(1.0, pointSize * clamp(sqrt(100.0 * near / abs(local.z)), 0.6, 2.0));
    tint = colour;
    if (tint.a < 1.0) tint.a *= smoothstep(25.0, 50.0, local.z / near); // a pane at the eye would veil the view
  }`;

const FRAGMENT_SHADER = `
  #ifdef GL_FRAGMENT_PRECISION_HIGH
  precision highp float;
  #else
  precision mediump float;
  #endif
  uniform bool isPoint, isTextured;
  uniform sampler2D picture;
  varying vec4 tint;
  void main() {
    if (isPoint && distance(gl_PointCoord, vec2(0.5)) > 0.55) discard;
    gl_FragColor = isTextured ? texture2D(picture, tint.xy) : vec4(tint.rgb * tint.a, tint.a);
  }`;

/** A function that paints a view, or null where the browser offers no WebGL. */
export function webglPainter(canvas) {
  const gl = canvas.getContext("webgl");
  if (!gl) return null;
  const program = linkedProgram(gl);
  const uniform = (name) => gl.getUniformLocation(program, name);
  const [position, colour] = ["position", "colour"].map((name) => gl.getAttribLocation(program, name));
  const buffers = new WeakMap();

  function feed(attribute, values, type, width = 3) {
    const known = buffers.has(values);
    if (!known) buffers.set(values, gl.createBuffer());
    gl.bindBuffer(gl.ARRAY_BUFFER, buffers.get(values));
    if (!known) gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
    gl.enableVertexAttribArray(attribute);
    gl.vertexAttribPointer(attribute, width, type, type !== gl.FLOAT, 0, 0);
  }

  function usePicture(picture) {
    if (buffers.has(picture)) return;
    buffers.set(picture, true);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB, gl.RGB, gl.UNSIGNED_BYTE, picture);
  }

  function draw(mode, positions, isTextured = false) {
    feed(position, positions, gl.FLOAT);
    gl.uniform1i(uniform("isPoint"), mode === gl.POINTS);
    gl.uniform1i(uniform("isTextured"), isTextured);
    gl.depthMask(mode === gl.POINTS || isTextured);
    gl.drawArrays(mode, 0, positions.length / 3);
  }

  gl.useProgram(program);
  gl.enable(gl.DEPTH_TEST);
  gl.enable(gl.BLEND);
  gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
  gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
  gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB, 1, 1, 0, gl.RGB, gl.UNSIGNED_BYTE, null);
  // WebGL 1 takes a picture of any size only without mipmaps and repeats.
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
  for (const axis of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T]) gl.texParameteri(gl.TEXTURE_2D, axis, gl.CLAMP_TO_EDGE);

  return (orbit, scene, pointSize, layers, mesh) => {
    const { right, up, ahead } = orbit.axes;
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.depthMask(true);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniform3fv(uniform("eye"), orbit.eye);
    gl.uniformMatrix3fv(uniform("axes"), false, [...right, ...up, ...ahead]);
    gl.uniform2fv(uniform("focal"), orbit.size.map((side) => (2 * orbit.focal) / side));
    gl.uniform1f(uniform("near"), orbit.distance / 100);
    gl.uniform1f(uniform("pointSize"), pointSize * devicePixelRatio);
    if (mesh) {
      usePicture(mesh.picture);
      feed(colour, mesh.uv, gl.UNSIGNED_SHORT, 2);
      gl.enable(gl.CULL_FACE); // so that one can look into a room
      draw(gl.TRIANGLES, mesh.positions, true);
      gl.disable(gl.CULL_FACE);
    } else {
      feed(colour, scene.colours, gl.UNSIGNED_BYTE);
      draw(gl.POINTS, scene.positions);
    }
    gl.disableVertexAttribArray(colour);
    for (const { lines, faces, rgb } of layers) {
      const tint = rgb.map((channel) => channel / 255);
      gl.vertexAttrib4f(colour, ...tint, 0.22);
      draw(gl.TRIANGLES, faces);
      gl.vertexAttrib4f(colour, ...tint, 1);
      draw(gl.LINES, lines);
    }
  };
}

function linkedProgram(gl) {
  const program = gl.createProgram();
  for (const [type, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
    const shader = gl.createShader(type);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.bindAttribLocation(program, 0, "position"); // some drivers are slow unless attribute 0 is an array
  gl.linkProgram(program);
  return program;
}
