% Score a MATLAB or Octave algorithm for several users:
%
%   irsbench export --suite users-quick --out suite.mat
%   octave round_trip_users.m            (or run this file in MATLAB)
%   irsbench score phases.mat --suite users-quick --out results/mine
%
% Leave `beams` out of the last line to be scored with the best beams for your phases.

suite = load('suite.mat');
[phases, beams, seconds, rates] = deal(cell(size(suite.G)));
for k = 1:numel(suite.G)                 % each point of the suite has its own sizes
    [M, Nt, n] = size(suite.G{k});
    K = suite.K(k);
    for s = 1:n
        G = suite.G{k}(:, :, s);         % M x Nt
        h_r = suite.h_r{k}(:, :, s);     % K x M
        h = suite.h{k}(:, :, s);         % K x Nt

        started = tic;
        % Your algorithm. This one aligns the surface with the first user, and uses regularised zero forcing.
        theta = -angle(h_r(1, :)' .* (G * h(1, :).'));
        H = conj(h_r) * diag(exp(1j * theta)) * G + conj(h);
        W = H' / (H * H' + K * suite.noise(k) / suite.power(k) * eye(K));
        W = W * sqrt(suite.power(k)) / norm(W, 'fro');
        seconds{k}(s) = toc(started);

        heard = abs(H * W) .^ 2;
        sinr = diag(heard) ./ (sum(heard, 2) - diag(heard) + suite.noise(k));
        rates{k}(s) = sum(suite.weights{k}(:) .* log2(1 + sinr));
        phases{k}(:, s) = theta;
        beams{k}(:, :, s) = W;
    end
end
instance_ids = suite.instance_ids;       % with these, score notices answers for other channels
save('-v7', 'phases.mat', 'phases', 'beams', 'seconds', 'instance_ids');
